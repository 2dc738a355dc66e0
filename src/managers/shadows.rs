//! Any dependency can put a bin called `node` first on a script's `PATH`. It would then run in
//! place of the real one: in another package's jail, or in none.

use std::collections::BTreeSet;
use std::env::{join_paths, split_paths};
use std::ffi::{OsStr, OsString};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use anyhow::Result;

use super::{Session, manifest, session};
use crate::report::text::shell_word;

#[rustfmt::skip]
pub const SYSTEM_PROGRAMS: &[&str] = &[
    "node", "sh", "bash", "env", "npm", "npx", "pnpm", "yarn", "bun", "corepack", "buildjail", "git",
    "make", "cc", "c++", "gcc", "g++", "python", "python3", "sed", "dirname", "basename", "uname",
    "readlink", "cat", "cp", "mv", "rm", "mkdir", "ln", "chmod", "touch",
];

/// A script's `PATH`, with the real program put back in front of each bin that took its name.
pub struct SearchPath {
    pub value: OsString,
    /// The folders that were added. A jail must be able to read them.
    pub added: Vec<PathBuf>,
}

impl SearchPath {
    pub fn repair(path: &OsStr, session: &Session) -> Result<Self> {
        let folders: Vec<PathBuf> = split_paths(path).collect();
        let bins: Vec<_> = folders.iter().filter(|f| f.ends_with("node_modules/.bin")).collect();
        let mut taken: BTreeSet<&str> = SYSTEM_PROGRAMS.iter().copied().collect();
        taken.retain(|name| bins.iter().any(|folder| folder.join(name).exists()));
        // A project that depends on `node` or `pnpm` itself means to use that one.
        for folder in session.project.own_folders() {
            if taken.is_empty() {
                break;
            }
            for (name, _) in manifest::dependencies(&manifest::of(folder)) {
                taken.remove(name);
            }
        }
        let mut added = Vec::new();
        for name in taken {
            let own = || std::env::current_exe().ok().filter(|_| name == "buildjail");
            if let Some(real) = session.find_program(name).or_else(own) {
                let folder = session.folder.join("programs").join(name);
                session::link(&real, &folder.join(name))?;
                added.push(folder);
            }
        }
        Ok(Self { value: join_paths(added.iter().chain(&folders))?, added })
    }

    /// A script that calls `npm run` gets the bins in front again, unless that starts this shell.
    pub fn shell_for_nested_runs(&self, session: &Session) -> Result<Option<PathBuf>> {
        if self.added.is_empty() {
            return Ok(None);
        }
        let front = shell_word(join_paths(&self.added)?);
        let mut hasher = DefaultHasher::new();
        front.hash(&mut hasher);
        let name = format!("programs/shell-{:x}", hasher.finish());
        let script = format!("PATH={front}:$PATH exec /bin/sh \"$@\"");
        session.write_program(&name, &script).map(Some)
    }
}
