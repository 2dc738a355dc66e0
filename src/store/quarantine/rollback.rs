//! Makes a package equal to its snapshot again, and touches only what differs.
//!
//! The snapshot is never changed, so a rollback can be cut short at any point and done again. The
//! first pass takes out what is new or changed, which frees disk space. The second adds what is
//! missing, and never replaces a name.

use std::ffi::{CStr, CString, OsStr};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use nix::fcntl::renameat;
use nix::sys::stat::{FchmodatFlags, FileStat, Mode, fchmodat, fstat, mkdirat};
use nix::sys::time::TimeSpec;

use super::aside::Aside;
use super::compare::{Pair, change_time};
use super::open_files::OpenFiles;
use super::{GIT, STASH_PREFIX};
use crate::store::copy::{Files, copy_metadata, copy_tree, link_or_copy, make_folder};
use crate::store::remove::remove_at;
use crate::store::sys;
use crate::store::walk::{
    Descent, Kind, Names, Visitor, kind_of, mode_of, open_folder, status_of, walk,
};

const INCOMING: &CStr = c"incoming";
/// The parts of a repository that hold none of its history, and that name programs for git to run.
const GIT_SETTINGS: [&CStr; 2] = [c"config", c"hooks"];
/// Marks the snapshot's version of something that was left as it is.
const EARLIER_SUFFIX: &str = ".before";

pub struct Rollback<'a> {
    /// A private folder on the package's mount.
    pub scratch: BorrowedFd<'a>,
    pub aside: Aside<'a>,
    /// Whether the package may hold a user's work, so that nothing in it may be deleted.
    pub is_checkout: bool,
    /// Whether a name that the snapshot lacks is new.
    pub is_snapshot_whole: bool,
    pub began: TimeSpec,
    pub open_files: OpenFiles,
}

impl Rollback<'_> {
    /// Returns the paths in the package that have changed and were left as they are.
    pub fn run(&self, snapshot: BorrowedFd, package: BorrowedFd) -> io::Result<Vec<PathBuf>> {
        let live = Descent::from(package)?;
        let mut first = TakeOut(Position { rollback: self, live, path: vec![], left: vec![] });
        first.take_out_new_names(snapshot)?;
        walk(snapshot, &mut first)?;
        let mut second = PutBack { position: first.0, moved_on: None };
        walk(snapshot, &mut second)?;
        Ok(second.position.left)
    }

    fn is_repository(&self, name: &CStr) -> bool {
        self.is_checkout && name == GIT
    }

    /// A quarantine of a subfolder has its stash in this one.
    fn is_other_stash(&self, name: &CStr) -> bool {
        self.is_checkout && name.to_bytes().starts_with(STASH_PREFIX.as_bytes())
    }
}

/// The package's folder that matches the one being walked in the snapshot.
struct Position<'a> {
    rollback: &'a Rollback<'a>,
    live: Descent,
    path: Vec<CString>,
    left: Vec<PathBuf>,
}

impl Position<'_> {
    fn down(&mut self, name: &CStr) -> io::Result<bool> {
        self.live.down(name)?;
        self.path.push(name.into());
        Ok(true)
    }

    /// The build may have taken away the owner's access to a folder.
    fn open_up(&self, name: &CStr, status: &FileStat) {
        if kind_of(status) == Kind::Folder && !mode_of(status).contains(Mode::S_IRWXU) {
            let mode = mode_of(status) | Mode::S_IRWXU;
            let _ = fchmodat(&self.live, name, mode, FchmodatFlags::NoFollowSymlink);
        }
    }

    /// Whether `name` lies directly in a `.git`, and is none of its settings.
    fn is_git_history(&self, name: &CStr) -> bool {
        self.path.last().is_some_and(|folder| self.rollback.is_repository(folder))
            && !GIT_SETTINGS.contains(&name)
    }

    fn note_left(&mut self, name: &CStr) {
        let names = self.path.iter().map(|it| &**it).chain([name]);
        self.left.push(names.map(|it| OsStr::from_bytes(it.to_bytes())).collect());
    }

    /// Leaves `name` as it is in the package, and sets the snapshot's version aside.
    fn save_earlier(
        &mut self,
        snapshot: BorrowedFd,
        name: &CStr,
        old: &FileStat,
    ) -> io::Result<()> {
        self.note_left(name);
        let Rollback { aside, scratch, .. } = *self.rollback;
        let (folder, saved) = aside.place(&self.path, name, EARLIER_SUFFIX)?;
        if kind_of(old) != Kind::Folder {
            return link_or_copy((snapshot, name), old, (folder.as_fd(), &saved));
        }
        remove_at(scratch, INCOMING)?;
        let scratch = make_folder(scratch, INCOMING)?;
        let (source, target) = (open_folder(snapshot, name)?, make_folder(folder, &saved)?);
        copy_tree(source, target, scratch.as_fd(), Files::Shared)
    }
}

/// The first pass.
struct TakeOut<'a>(Position<'a>);

impl TakeOut<'_> {
    fn take_out_new_names(&mut self, snapshot: BorrowedFd) -> io::Result<()> {
        let rollback = self.0.rollback;
        for name in Names::of(&self.0.live)?.filter(|_| rollback.is_snapshot_whole) {
            let (None, Some(new)) = (status_of(snapshot, &name)?, status_of(&self.0.live, &name)?)
            else {
                continue;
            };
            let was_not_copied = matches!(kind_of(&new), Kind::Socket | Kind::Device)
                && change_time(&new) <= rollback.began;
            if rollback.is_repository(&name) {
                self.0.note_left(&name);
            } else if !(was_not_copied
                || self.0.is_git_history(&name)
                || rollback.is_other_stash(&name)
                || rollback.open_files.contains(&new))
            {
                self.take_out(&name, &new)?;
            }
        }
        Ok(())
    }

    fn take_out(&self, name: &CStr, new: &FileStat) -> io::Result<()> {
        let Position { rollback, live, path, .. } = &self.0;
        if !rollback.is_checkout {
            return remove_at(live.as_fd(), name);
        }
        let (folder, saved) = rollback.aside.place(path, name, "")?;
        self.0.open_up(name, new);
        Ok(renameat(live, name, folder, &*saved)?)
    }

    /// In one step, since another package's build may be reading the file.
    fn replace(&self, pair: &Pair) -> io::Result<()> {
        let Position { rollback, live, path, .. } = &self.0;
        let &Pair { name, old_folder, old, .. } = pair;
        if !rollback.is_checkout {
            remove_at(rollback.scratch, INCOMING)?;
            return match link_or_copy((old_folder, name), old, (rollback.scratch, INCOMING)) {
                Err(error) if error.kind() == ErrorKind::StorageFull => {
                    remove_at(live.as_fd(), name)
                }
                made => made.and_then(|()| Ok(renameat(rollback.scratch, INCOMING, live, name)?)),
            };
        }
        // An exchange sets aside whatever has the name, even a file that was saved a moment ago.
        let (folder, saved) = rollback.aside.place(path, name, "")?;
        link_or_copy((old_folder, name), old, (folder.as_fd(), &saved))?;
        // Network file systems cannot exchange. The second pass fills the gap.
        sys::exchange(&folder, &saved, live, name)
            .or_else(|_| Ok(renameat(live, name, &folder, &*saved)?))
    }
}

impl Visitor for TakeOut<'_> {
    fn visit(&mut self, old_folder: BorrowedFd, name: &CStr, old: &FileStat) -> io::Result<bool> {
        let (rollback, new_folder) = (self.0.rollback, self.0.live.as_fd());
        if self.0.is_git_history(name) || rollback.is_other_stash(name) {
            return Ok(false);
        }
        let Some(new) = &status_of(new_folder, name)? else { return Ok(false) };
        let pair = Pair { name, old_folder, old, new_folder, new };
        match (kind_of(old), kind_of(new)) {
            (Kind::Folder, Kind::Folder) => {
                self.0.open_up(name, new);
                self.0.down(name)?;
                self.take_out_new_names(open_folder(old_folder, name)?.as_fd())?;
                return Ok(true);
            }
            _ if rollback.is_repository(name) => {}
            (Kind::Folder, _) | (_, Kind::Folder) => self.take_out(name, new)?,
            _ if rollback.open_files.contains(new) => {
                if !pair.has_only_grown()? {
                    self.0.save_earlier(old_folder, name, old)?;
                }
            }
            _ if pair.is_unchanged(rollback.began)? => {}
            _ => self.replace(&pair)?,
        }
        Ok(false)
    }

    fn leave(&mut self, _left: BorrowedFd, _status: &FileStat) -> io::Result<()> {
        self.0.path.pop();
        self.0.live.up().map(drop)
    }
}

/// The second pass.
struct PutBack<'a> {
    position: Position<'a>,
    /// The depth of the repository that the walk is in, if that has gained or changed something.
    moved_on: Option<usize>,
}

impl PutBack<'_> {
    /// Bringing back a lock that git has since released would block the repository.
    fn is_git_lock(&self, name: &CStr) -> bool {
        name.to_bytes().ends_with(b".lock")
            && self.position.path.iter().any(|folder| self.position.rollback.is_repository(folder))
    }
}

impl Visitor for PutBack<'_> {
    fn visit(&mut self, old_folder: BorrowedFd, name: &CStr, old: &FileStat) -> io::Result<bool> {
        let (rollback, new_folder) = (self.position.rollback, self.position.live.as_fd());
        let has_moved_on =
            self.moved_on == Some(self.position.path.len()) && self.position.is_git_history(name);
        if has_moved_on || rollback.is_other_stash(name) || self.is_git_lock(name) {
            return Ok(false);
        }
        let Some(new) = &status_of(new_folder, name)? else {
            if kind_of(old) != Kind::Folder {
                return link_or_copy((old_folder, name), old, (new_folder, name)).map(|()| false);
            }
            mkdirat(new_folder, name, Mode::S_IRWXU)?;
            return self.position.down(name);
        };
        let are_folders = (kind_of(old), kind_of(new)) == (Kind::Folder, Kind::Folder);
        // Old files mixed into a repository that has moved on could reset its branches.
        let pair = Pair { name, old_folder, old, new_folder, new };
        if rollback.is_repository(name) && !pair.has_nothing_new().unwrap_or(false) {
            self.position.save_earlier(old_folder, name, old)?;
            self.moved_on = self.moved_on.or(are_folders.then_some(self.position.path.len() + 1));
        }
        if !are_folders {
            return Ok(false);
        }
        self.position.open_up(name, new);
        self.position.down(name)
    }

    fn leave(&mut self, old_folder: BorrowedFd, old: &FileStat) -> io::Result<()> {
        self.moved_on.take_if(|depth| *depth == self.position.path.len());
        self.position.path.pop();
        let folder = self.position.live.up()?;
        let new = fstat(&folder)?;
        if change_time(&new) < self.position.rollback.began && new.st_mode == old.st_mode {
            return Ok(());
        }
        sys::remove_attributes_not_in(old_folder, &folder);
        match copy_metadata(old_folder, folder.as_fd(), old, mode_of(old)) {
            // Only a folder's owner may set its mode and times, and so the build could not either.
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
            result => result,
        }
    }
}
