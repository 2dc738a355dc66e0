//! Works out which of the calls that it hands back to the kernel are about to be denied.
//! This only informs the user: a mistake or a race here can allow nothing.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::AtFlags;
use nix::sys::stat::{Mode, fstat, fstatat, mkdirat};

use super::call::{Call, PathAt};
use super::metadata::is_anonymous;
use super::view::{Entry, Miss};
use super::{Answer, Broker};
use crate::jail::{Denial, DenialKind};
use crate::profile::{Access, Limit};

/// What a call does to the last name of its path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NameChange {
    /// Fails if the name exists.
    Add,
    AddFolder,
    /// Opens the file for writing if it exists.
    AddOrOpen,
    Replace,
    Remove,
}

impl Broker {
    /// For a file that exists, and that the broker does not open for the caller.
    pub fn watch_use(&self, call: &Call, file: &OwnedFd, path: &Path, kind: DenialKind) {
        let is_granted = match kind {
            DenialKind::Read => self.may_read(file, path),
            _ => self.may_write(call, file, path),
        };
        if !is_granted && !self.is_stream(file, path) {
            self.log.record(kind, path);
        }
    }

    fn is_stream(&self, file: &OwnedFd, path: &Path) -> bool {
        let is_inherited =
            |status: libc::stat| self.paths.inherited.contains(&(status.st_dev, status.st_ino));
        self.paths.streams.iter().any(|stream| path.starts_with(stream))
            || is_anonymous(file, path)
            || fstat(file).is_ok_and(is_inherited)
    }

    /// The kernel keeps the limit on open files, but does not say when it has done so.
    pub fn watch_descriptors(&self, call: &Call) {
        let needed = match call.name {
            "open" | "openat" | "creat" | "socket" | "dup" => 1,
            "pipe" | "pipe2" | "socketpair" => 2,
            _ => return,
        };
        let is_full = |most: u64| {
            let in_use = self.view.host_proc.numbered(&format!("{}/fd", call.thread));
            in_use.into_iter().filter(|&fd| (fd as u64) < most).count() as u64 + needed > most
        };
        if self.limits.open_files.is_some_and(is_full) {
            self.reached.add(Limit::OpenFiles);
        }
    }

    pub fn watch_execution(&self, call: &Call, at: &PathAt) {
        match self.view.find(call, at, true).map(|file| (self.view.path_of(&file), file)) {
            Ok((Ok(path), file)) => self.watch_use(call, &file, &path, DenialKind::Read),
            Ok(_) => {}
            Err(miss) => _ = self.missed(DenialKind::Read, &miss),
        }
    }

    /// Under namespaces, a program that asks whether a file exists never goes on to open it.
    pub fn watch_probe(&self, call: &Call, at: &PathAt) {
        if self.view.namespaces
            && let Err(miss) = self.view.find(call, at, true)
        {
            self.missed(DenialKind::Read, &miss);
        }
    }

    pub fn watch_name(&self, call: &Call, at: &PathAt, change: NameChange) -> Option<Answer> {
        if self.is_in_recent_folder(call, at) {
            return None;
        }
        let path = match self.view.find_entry(call, at) {
            Ok(entry) if self.may_write(call, &entry.folder, &entry.folder_path) => {
                self.recent.remember_folder(&entry.folder);
                return None;
            }
            Ok(entry) => {
                let exists =
                    fstatat(&entry.folder, entry.name.as_os_str(), AtFlags::AT_SYMLINK_NOFOLLOW)
                        .is_ok();
                if exists && matches!(change, NameChange::Add | NameChange::AddFolder) {
                    return None;
                }
                if change == NameChange::AddFolder && self.show_empty(&entry) {
                    return Some(Err(Errno::EEXIST));
                }
                entry.path()
            }
            Err(miss) => self.beyond_a_missing_folder(&miss, change)?,
        };
        let exists = path.symlink_metadata().is_ok();
        let needs_folder = match change {
            NameChange::Remove if !exists => return None,
            NameChange::AddFolder => false,
            NameChange::AddOrOpen => !exists,
            _ => true,
        };
        self.log.add(Denial { kind: DenialKind::Write, target: path.into(), needs_folder });
        None
    }

    /// `mkdir -p` stops at the first folder that it cannot make. Where the host has that folder, the
    /// jail gets an empty one, and the denial falls on the folder that is really new.
    fn show_empty(&self, entry: &Entry) -> bool {
        fstat(&entry.folder).is_ok_and(|status| Some(status.st_dev) == self.view.private_device)
            && entry.path().symlink_metadata().is_ok_and(|status| status.is_dir())
            && mkdirat(&entry.folder, entry.name.as_os_str(), Mode::from_bits_truncate(0o755))
                .is_ok()
    }

    fn beyond_a_missing_folder(&self, miss: &Miss, change: NameChange) -> Option<PathBuf> {
        let path = self.view.path_of_missing(miss)?;
        let (existing, real) =
            path.ancestors().skip(1).find_map(|above| Some((above, above.canonicalize().ok()?)))?;
        // A recursive mkdir tries the deepest folder first, and that is the one worth naming.
        let would_work = Some(existing) == path.parent() || change == NameChange::AddFolder;
        let is_own = self.paths.map.of(&real) == Access::Write
            || self.paths.private_folders.contains(&real.as_path());
        (would_work && !is_own).then(|| real.join(path.strip_prefix(existing).unwrap_or(&path)))
    }
}
