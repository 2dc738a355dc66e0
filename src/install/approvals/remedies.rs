//! The grants that each package's last build lacked, kept for `allow --interactive`.
//!
//! They lie beside init's hook in the user's home, which no jail can write without a grant.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::explain::Remedy;
use crate::input;
use crate::managers::{hook, write_atomically};
use crate::report::script::{Fate, OWN_SCRIPT, ScriptResult};

#[derive(Serialize, Deserialize)]
struct Record {
    pattern: String,
    grants: Vec<Remedy>,
}

fn file_name(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex()[..32].into()
}

fn folder_of(project: &Path) -> Result<PathBuf> {
    Ok(hook::folder()?.join("remedies").join(file_name(project.as_os_str().as_encoded_bytes())))
}

/// Replaces what the last run of the same script left. Each has a file, as scripts run in parallel.
pub fn record(project: &Path, entry: &ScriptResult) -> Result<()> {
    let has_built =
        matches!(entry.fate, Fate::Jailed | Fate::Cached) && entry.package != OWN_SCRIPT;
    let Some(pattern) = entry.pattern.clone().filter(|_| has_built) else { return Ok(()) };
    let folder = folder_of(project)?;
    let script = format!("{pattern} {}", entry.event.as_deref().unwrap_or_default());
    let path = folder.join(file_name(script.as_bytes()));
    if entry.grants.is_empty() {
        let _ = fs::remove_file(path);
        return Ok(());
    }
    let record = Record { pattern, grants: entry.grants.clone() };
    write_atomically(&path, &serde_json::to_vec(&record)?, 0o600)
}

/// By the pattern that the policy knows each package by.
pub fn last(project: &Path) -> BTreeMap<String, BTreeSet<Remedy>> {
    let files = folder_of(project).into_iter().flat_map(fs::read_dir).flatten().flatten();
    let mut found = BTreeMap::<_, BTreeSet<_>>::new();
    for file in files {
        if let Ok(Record { pattern, grants }) = serde_json::from_value(input::json(&file.path())) {
            found.entry(pattern).or_default().extend(grants);
        }
    }
    found
}
