//! What the jail refused, counted in bounded memory.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};

/// Per kind, so that a flood of one cannot crowd out the others.
const BYTES_PER_KIND: usize = 192 << 10;
/// Roughly what the table spends on an entry beside its text.
const ENTRY_BYTES: usize = 96;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum DenialKind {
    Read,
    Write,
    Metadata,
    Connect,
    Lookup,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Denial {
    pub kind: DenialKind,
    /// A path, `host:port`, a name, or for `Other` a few words. The script chose it: it is hostile.
    pub target: OsString,
    pub count: u64,
}

#[derive(Debug, Default)]
pub struct Denials {
    /// The order in which each was first seen, and how often.
    seen: HashMap<(DenialKind, OsString), (usize, u64)>,
    bytes: HashMap<DenialKind, usize>,
    /// Denials of further targets, after there was no more room to name them.
    pub unnamed: u64,
}

impl Denials {
    pub fn record(&mut self, kind: DenialKind, target: &OsStr) {
        let key = (kind, target.to_owned());
        if let Some((_, count)) = self.seen.get_mut(&key) {
            *count += 1;
            return;
        }
        let bytes = self.bytes.entry(kind).or_default();
        if *bytes > BYTES_PER_KIND {
            self.unnamed += 1;
            return;
        }
        *bytes += target.len() + ENTRY_BYTES;
        self.seen.insert(key, (self.seen.len(), 1));
    }

    /// In the order in which they first happened.
    pub fn list(&self) -> Vec<Denial> {
        let mut entries: Vec<_> = self.seen.iter().collect();
        entries.sort_unstable_by_key(|(_, (order, _))| *order);
        let denial = |((kind, target), (_, count)): (&(DenialKind, OsString), &(usize, u64))| {
            Denial { kind: *kind, target: target.clone(), count: *count }
        };
        entries.into_iter().map(denial).collect()
    }
}
