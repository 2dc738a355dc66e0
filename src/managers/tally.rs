//! What became of each script. Managers hide a script's output, so `wrap` says it at the end.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Session;
use crate::report::screen::users_screen;
use crate::report::style::{Message, Tone};
use crate::store::random_name;

const FOLDER: &str = "results";
const MOST_NAMES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    Jailed,
    Cached,
    Skipped,
    Excluded,
    Refused,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub package: String,
    pub fate: Fate,
    pub remarks: Message,
}

impl Entry {
    /// Leaves it for `wrap`, or where there is none says it now.
    pub fn tell(&self, session: &Session) -> Result<()> {
        if session.is_standing() {
            // A refusal also goes to stderr, which is all that a manager shows of it.
            match (users_screen(), self.fate) {
                (Some(mut screen), _) => self.remarks.text().lines().for_each(|line| {
                    let _ = screen.write_all(format!("buildjail: {line}\n").as_bytes());
                }),
                (None, Fate::Refused) => {}
                (None, _) => self.remarks.warn(),
            }
            return Ok(());
        }
        let folder = session.folder.join(FOLDER);
        let write = || {
            fs::create_dir_all(&folder)?;
            fs::write(folder.join(random_name("")?), serde_json::to_vec(self)?)
        };
        write().context("cannot record the script in buildjail's session folder")
    }
}

pub struct Tally(Vec<Entry>);

impl Tally {
    pub fn read(session_folder: &Path) -> Self {
        let files = fs::read_dir(session_folder.join(FOLDER)).into_iter().flatten().flatten();
        let mut entries: Vec<Entry> = files
            .filter_map(|file| serde_json::from_slice(&fs::read(file.path()).ok()?).ok())
            .collect();
        entries.sort_by_cached_key(|entry| (entry.package.clone(), entry.remarks.text()));
        entries.dedup_by_key(|entry| (entry.package.clone(), entry.fate, entry.remarks.text()));
        Self(entries)
    }

    pub fn has(&self, fate: Fate) -> bool {
        self.0.iter().any(|entry| entry.fate == fate)
    }

    pub fn say(&self) {
        let mut counts = Message::default();
        for (fate, tone, verb) in [
            (Fate::Jailed, Tone::Plain, "jailed"),
            (Fate::Cached, Tone::Plain, "from the cache"),
            (Fate::Skipped, Tone::Plain, "skipped"),
            (Fate::Excluded, Tone::Warning, "excluded from the jail"),
            (Fate::Refused, Tone::Alarm, "refused"),
        ] {
            let entries = self.0.iter().filter(|entry| entry.fate == fate);
            let names: BTreeSet<&str> = entries.map(|entry| &*entry.package).collect();
            let most =
                if matches!(fate, Fate::Jailed | Fate::Cached) { MOST_NAMES } else { usize::MAX };
            let mut list = names.iter().copied().take(most).collect::<Vec<_>>().join(", ");
            if names.len() > most {
                list += &format!(" and {} more", names.len() - most);
            }
            if !names.is_empty() {
                counts.add(tone, format!("{verb} {}: {list}", names.len()));
            }
        }
        counts.say();
        self.0.iter().for_each(|entry| entry.remarks.warn());
    }
}
