//! What a package really is, as opposed to what it says it is.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Pattern;
use super::source::Source;

pub const PACKING_EVENTS: &[&str] =
    &["prepublish", "preprepare", "prepare", "postprepare", "prepack", "postpack", "publish"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Identity {
    /// A registry vouches for the name.
    Registry {
        name: String,
        version: String,
    },
    /// A tarball, git or folder dependency, which only claims its name.
    Source {
        name: String,
        source: String,
    },
    Unknown,
}

impl Identity {
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Registry { name, .. } | Self::Source { name, .. } => Some(name),
            Self::Unknown => None,
        }
    }

    pub fn is_repository(&self) -> bool {
        matches!(self, Self::Source { source, .. } if Source::new(source).is_repository())
    }

    /// The scripts that a manager runs to make a package of it, before those of an install.
    pub fn packing_events(&self) -> &'static [&'static str] {
        let Self::Source { source, .. } = self else { return &[] };
        match Source::new(source) {
            source if source.is_folder() => &["prepare"],
            source if source.is_repository() => PACKING_EVENTS,
            _ => &[],
        }
    }

    /// The entry that approves this package: its name, or `name@source`. A package that calls
    /// itself something like `*` has none.
    pub fn pattern(&self) -> Option<String> {
        let text = match self {
            Self::Registry { name, .. } => name.clone(),
            Self::Source { .. } => self.to_string(),
            Self::Unknown => return None,
        };
        let pattern: Pattern = text.parse().ok()?;
        (!pattern.has_wildcard() && pattern.matches(self)).then_some(text)
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Registry { name, version } => write!(out, "{name}@{version}"),
            Self::Source { name, source } => write!(out, "{name}@{source}"),
            Self::Unknown => out.write_str("an unidentified package"),
        }
    }
}
