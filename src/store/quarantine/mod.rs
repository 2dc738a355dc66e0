//! All-or-nothing builds. A copy replaces everything in the package's folder, and the originals
//! wait in a [`Stash`]. The folder itself stays, since it may be a shell's working directory. Start
//! at [`Quarantine::begin`]; `stash.rs` lists the states that a crash can leave.
#![forbid(unsafe_code)]

mod claim;
mod journal;
mod stash;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow};
use nix::fcntl::renameat;
use nix::sys::stat::{FileStat, fstat};
use nix::sys::time::TimeSpec;

use super::copy::{Files, times_of};
use super::cursor::{FileId, id_of};
use super::setuid::strip_setuid;
use super::walk::{Kind, Names, kind_of, status_of};
use crate::profile::{Access, Profile};
use crate::text::shell_word;
pub use claim::Claim;
use journal::Journal;
pub use stash::PREFIX as STASH_PREFIX;
use stash::Stash;

/// Rolled back when dropped, unless it has been committed.
pub struct Quarantine<'a> {
    package: BorrowedFd<'a>,
    stash: Stash,
    journal: Journal,
    /// When it began, by the file system's clock.
    began: TimeSpec,
    streams: Vec<FileId>,
}

impl<'a> Quarantine<'a> {
    /// `package` is the profile's, from a [`Claim`].
    pub fn begin(profile: &Profile, package: BorrowedFd<'a>, files: Files) -> Result<Self> {
        let stash = make_stash(profile)?;
        let streams = [fstat(io::stdout()), fstat(io::stderr())];
        let streams = streams.iter().flatten().map(id_of).collect();
        let begin = || {
            let journal = Journal::write(stash.as_fd(), package).inspect_err(|_| stash.remove())?;
            let [_, began] = times_of(&fstat(&stash)?);
            let quarantine = Self { package, stash, journal, began, streams };
            quarantine.stash.fill(package, &quarantine.journal, files)?;
            io::Result::Ok(quarantine)
        };
        begin().with_context(|| {
            format!(
                "a quarantine needs room for a copy of {} and must be able to read and move all \
                 that is in it",
                shell_word(&profile.package)
            )
        })
    }

    pub fn package(&self) -> BorrowedFd<'a> {
        self.package
    }

    pub fn original(&self) -> io::Result<OwnedFd> {
        self.stash.original()
    }

    /// A private folder on the package's file system.
    pub fn scratch(&self) -> BorrowedFd<'_> {
        self.stash.as_fd()
    }

    pub fn began(&self) -> TimeSpec {
        self.began
    }

    /// Strips set-ID bits and device nodes from the build. Call this before committing.
    pub fn check(&self) -> Result<()> {
        strip_setuid(self.package, self.journal.mode())
            .context("cannot check what the build has made")
    }

    pub fn commit(&self) -> Result<()> {
        let original = self.stash.commit().context("cannot install the build")?;
        // The build is already committed, so a failure to restore the logs is ignored.
        let _ = self.bring_back_logs(original.as_fd());
        Ok(())
    }

    /// As dropping it does, but says what went wrong.
    pub fn roll_back(&self) -> Result<()> {
        (self.stash.roll_back(self.package, &self.journal))
            .context("cannot put the package back as it was; the next run on it will try again")
    }

    /// Moves back logs such as `> build.log`, which were opened before the copy and so are stashed.
    fn bring_back_logs(&self, original: BorrowedFd) -> io::Result<()> {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(self.began, TimeSpec::from);
        let is_log = |status: &FileStat| {
            let [_, modified] = times_of(status);
            kind_of(status) == Kind::File
                && (self.streams.contains(&id_of(status))
                    || (self.began < modified && modified <= now))
        };
        for name in Names::of(original)? {
            if status_of(original, &name)?.is_some_and(|status| is_log(&status)) {
                renameat(original, &*name, self.package, &*name)?;
            }
        }
        Ok(())
    }
}

impl Drop for Quarantine<'_> {
    fn drop(&mut self) {
        // After a commit there is nothing to roll back.
        if self.stash.roll_back(self.package, &self.journal).is_ok() {
            self.stash.remove();
        }
    }
}

fn make_stash(profile: &Profile) -> Result<Stash> {
    let access = profile.files.access_map();
    let mut failures = Vec::new();
    for path in stash::places(&profile.package) {
        let made = match access.of(&path) {
            Access::Write => Err(io::Error::other("the jail may write there")),
            _ => Stash::create(&path, &profile.package),
        };
        match made {
            Ok(stash) => return Ok(stash),
            Err(why) => {
                failures.push(format!("{}: {why}", shell_word(path.parent().unwrap_or(&path))))
            }
        }
    }
    Err(anyhow!(
        "a quarantine needs a folder on the same mount as {} that you can write and the jail \
         cannot ({})\nbuild in a folder below, or leave out --quarantine and --cache",
        shell_word(&profile.package),
        failures.join("; ")
    ))
}
