//! The build cache: what a successful build changed in its package, stored under a [`key`] together
//! with the [`Inputs`] that it was seen to use. Start at [`Slot`]; [`entry`] is the format.
#![forbid(unsafe_code)]

mod changes;
mod digest;
pub mod entry;
mod file;
mod folder;
mod inputs;
mod key;

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Files;
pub use super::Verdict;
use super::quarantine::Quarantine;
use crate::profile::Profile;
use crate::text::shell_word;
use entry::Index;
use file::{Stored, Writer};
pub use folder::{Cache, FOLDER_VARIABLE, chosen_folder, refuse_reach};
pub use inputs::Inputs;

/// Why this build cannot be cached: it may have effects that a replay would not reproduce.
pub fn obstacle(profile: &Profile) -> Option<&'static str> {
    if !profile.network.is_empty() {
        Some("a build with network access is not cached")
    } else if profile.files.write.iter().any(|grant| !grant.path.starts_with(&profile.package)) {
        Some("a build that may write outside its package is not cached")
    } else if profile.output.is_some() {
        Some("a build with --output is not cached")
    } else {
        None
    }
}

/// One build's place in the cache.
pub struct Slot<'a> {
    cache: Cache,
    profile: &'a Profile,
    package: BorrowedFd<'a>,
    pub key: blake3::Hash,
}

impl<'a> Slot<'a> {
    pub fn find(
        cache: Cache,
        profile: &'a Profile,
        package: BorrowedFd<'a>,
        command: &[OsString],
    ) -> Result<Self> {
        cache.create().with_context(|| {
            format!(
                "set {FOLDER_VARIABLE} to a folder that you can write, unlike {}",
                shell_word(&cache.path)
            )
        })?;
        let key = key::key(profile, command, package).context("cannot hash the package")?;
        Ok(Self { cache, profile, package, key })
    }

    /// Changes the package as the stored build did, or else not at all. The error is why it is a miss.
    pub fn replay(&self) -> Result<()> {
        let file = match self.cache.open_entry(&self.key) {
            Err(error) if error.kind() == ErrorKind::NotFound => bail!("there is no entry"),
            file => file.context("cannot use the entry")?,
        };
        let damaged = || anyhow!("the entry is damaged, or of another version");
        let stored = Stored::read(file).filter(Stored::is_intact).ok_or_else(damaged)?;
        let index = stored.index().filter(|index| self.key == index.key).ok_or_else(damaged)?;
        for input in index.inputs() {
            ensure!(input.holds(&self.profile.package), "{} has changed", shell_word(input.path()));
        }
        let quarantine = Quarantine::begin(self.profile, self.package, Files::Shared)?;
        (stored.contents().and_then(|it| changes::replay(&quarantine, index.changes(), it)))
            .context("cannot replay the entry")?;
        quarantine.commit()?;
        stored.mark_used();
        Ok(())
    }

    /// For a build that has succeeded and is not yet committed.
    pub fn store(&self, quarantine: &Quarantine, inputs: &Inputs) -> io::Result<()> {
        let inputs = &inputs.finish()?;
        self.cache.add(&self.key, |file| {
            let mut writer = Writer::new(file, self.cache.bound)?;
            let changes = &changes::record(quarantine, writer.contents())?;
            let package = self.profile.package.as_os_str().as_bytes();
            writer.finish(&Index { key: self.key.into(), package, inputs, changes })
        })
    }
}
