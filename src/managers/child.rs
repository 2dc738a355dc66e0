//! A program that a manager has started, as the watcher sees it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::profile::modules::name_of;

#[derive(Default)]
pub struct Process {
    pub arguments: Vec<String>,
    pub env: BTreeMap<String, String>,
    pub cwd: PathBuf,
}

impl Process {
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.env.get(name).map(|value| &**value)
    }

    pub fn count_bin_folders(&self) -> usize {
        let folders = self.variable("PATH").unwrap_or_default().split(':');
        folders.filter(|folder| folder.ends_with("node_modules/.bin")).count()
    }

    /// The names of the program and, where that is an interpreter, of its script.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.arguments.iter().take(2).map(|word| name_of(Path::new(word)))
    }
}
