//! Locks a package against other runs, and recovers from runs that were killed.

use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nix::unistd::geteuid;

use super::stash::{self, Stash};
use crate::profile::modules::enclosing_packages;
use crate::profile::{Access, Profile};
use crate::store::walk::open_real_folder;
use crate::text::shell_word;

/// The locks, on the packages' folders themselves, that one run holds.
#[derive(Default)]
pub struct Claim {
    /// The exclusive lock that a quarantine holds.
    package: Option<File>,
    shared: Vec<File>,
    /// What the user must be told about recoveries from killed builds, a line each.
    pub notices: Vec<String>,
}

impl Claim {
    /// Without a quarantine, and with nothing to recover, this only looks for a stash.
    /// `is_in_jail` is asked before waiting: the holder may be the run that this one is part of.
    pub fn take(profile: &Profile, is_in_jail: fn() -> bool) -> Result<Self> {
        let mut claim = Self::default();
        if profile.starts_in_empty_folder() {
            return Ok(claim);
        }
        // The quarantine of a package takes those in its own `node_modules` along.
        let outers: Vec<_> = enclosing_packages(&profile.package).collect();
        for outer in outers.into_iter().rev() {
            claim.share(outer, profile, is_in_jail)?;
        }
        let package = &profile.package;
        if profile.settings.is_quarantined() {
            let folder = open(package)?;
            if !lock(&folder, is_in_jail)? {
                bail!("{} is in quarantine already; leave --quarantine out", shell_word(package));
            }
            claim.recover(package, &folder, profile)?;
            claim.package = Some(folder);
        } else if stashes(package, profile).next().is_some() {
            claim.share(package, profile, is_in_jail)?;
        }
        Ok(claim)
    }

    pub fn package(&self) -> Option<BorrowedFd<'_>> {
        self.package.as_ref().map(AsFd::as_fd)
    }

    fn share(&mut self, package: &Path, profile: &Profile, is_in_jail: fn() -> bool) -> Result<()> {
        if is_in_jail() {
            return Ok(());
        }
        let folder = open(package)?;
        folder.lock_shared().context("cannot lock the package")?;
        // A live quarantine holds the lock exclusively, so this stash belongs to a killed run.
        if stashes(package, profile).next().is_some() {
            folder.unlock().and_then(|()| folder.lock()).context("cannot lock the package")?;
            self.recover(package, &folder, profile)?;
            folder.lock_shared().context("cannot lock the package")?;
        }
        self.shared.push(folder);
        Ok(())
    }

    fn recover(&mut self, package: &Path, folder: &File, profile: &Profile) -> Result<()> {
        for path in stashes(package, profile) {
            let stash = Stash::open(&path, package);
            let recovery = stash.and_then(|stash| stash.recover(folder.as_fd()));
            let recovery = recovery.with_context(|| {
                format!(
                    "a build of {} was cut short, and its earlier files are in {}; to go on \
                     without them, move that folder away. They cannot be restored",
                    shell_word(package),
                    shell_word(&path)
                )
            })?;
            let verb = if recovery.is_rolled_back { "restored" } else { "cleaned up" };
            let done = format!("{verb} {} after a build that was cut short", shell_word(package));
            let line = recovery.kept.describe(&done);
            self.notices.extend(line.or(recovery.is_rolled_back.then_some(done)));
        }
        Ok(())
    }
}

fn open(package: &Path) -> Result<File> {
    let folder = open_real_folder(package).map(File::from);
    folder.with_context(|| format!("cannot open {}; make it readable", shell_word(package)))
}

fn lock(folder: &File, is_in_jail: fn() -> bool) -> Result<bool> {
    let locked = match folder.try_lock() {
        Err(TryLockError::WouldBlock) if is_in_jail() => return Ok(false),
        Err(TryLockError::WouldBlock) => folder.lock(),
        locked => locked.map_err(io::Error::from),
    };
    locked.map(|()| true).context("cannot lock the package")
}

/// The stashes of `package` that exist and that no jail could have forged.
fn stashes<'a>(package: &'a Path, profile: &'a Profile) -> impl Iterator<Item = PathBuf> + 'a {
    let is_trusted = move |path: &PathBuf| {
        let Ok(status) = path.symlink_metadata() else { return false };
        let is_owner = |uid| package.metadata().is_ok_and(|package| package.uid() == uid);
        let is_above = path.parent().is_some_and(|parent| package.starts_with(parent));
        status.is_dir()
            && ([0, geteuid().as_raw()].contains(&status.uid()) || is_owner(status.uid()))
            && (is_above || profile.files.access_map().of(path) != Access::Write)
    };
    stash::places(package).into_iter().filter(is_trusted)
}
