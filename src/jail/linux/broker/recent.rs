//! Lookups in `/proc` are most of the broker's work. An archiver makes a run of calls on one file,
//! and many files in one folder, so the last of each that was writable is known by one `stat`.

use std::cell::Cell;
use std::os::fd::OwnedFd;
use std::path::Path;

use nix::sys::stat::fstat;

use super::Broker;
use super::call::{Call, PathAt};
use crate::store::cursor::{FileId, id_of};

#[derive(Default)]
pub struct Recent {
    /// Held open, so that no other file can come to have the same number.
    file: Option<(FileId, OwnedFd)>,
    /// Only for watching, where a mistake can allow nothing.
    folder: Cell<Option<FileId>>,
}

impl Recent {
    /// Before any call that could remove it: NFS cannot really remove an open file.
    pub fn forget_file(&mut self) {
        self.file = None;
    }

    pub fn remember_file(&mut self, file: OwnedFd) {
        self.file = fstat(&file).ok().map(|status| (id_of(&status), file));
    }

    pub fn remember_folder(&self, folder: &OwnedFd) {
        self.folder.set(fstat(folder).ok().as_ref().map(id_of));
    }
}

impl Broker {
    /// The file that was last found writable, if that is what the caller's descriptor is for.
    pub fn recent_file(&self, call: &Call, fd: i32) -> Option<&OwnedFd> {
        let (id, file) = self.recent.file.as_ref().filter(|_| fd >= 0)?;
        self.is_still(call, &PathAt { base: fd, path: "".into() }, *id).then_some(file)
    }

    pub fn is_in_recent_folder(&self, call: &Call, at: &PathAt) -> bool {
        self.recent.folder.get().is_some_and(|id| {
            let path = at.path.parent().unwrap_or(Path::new("")).into();
            self.is_still(call, &PathAt { base: at.base, path }, id)
        })
    }

    /// What was writable for one caller may not be for an inner jail.
    fn is_still(&self, call: &Call, at: &PathAt, id: FileId) -> bool {
        call.inner_jails.is_empty() && self.view.glance(call, at).is_ok_and(|it| id_of(&it) == id)
    }
}
