//! Reads and changes a package's files, whatever links, modes and depth a script has left there.

use std::ffi::{CStr, OsStr};
use std::io::{self, ErrorKind};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, OFlag, openat};
use nix::sys::stat::{FchmodatFlags, FileStat, Mode, fchmodat, fstat};
use nix::unistd::{UnlinkatFlags, unlinkat};

use crate::policy::Route;
use crate::store::walk::{self, Kind, Visitor, kind_of, open_folder, status_of};
use crate::store::{c_name, remove_at};

/// Visits everything below `top`, and follows no link. `visit` may remove what it is given.
pub fn visit_all(top: &Path, visit: impl FnMut(&Path, Kind) -> io::Result<()>) -> io::Result<()> {
    let (mut visitor, name) = (ByPath { path: top.into(), visit }, c_name(top)?);
    let Some(status) = status_of(AT_FDCWD, &name)? else { return Ok(()) };
    let folder = open_to_list(AT_FDCWD, &name, top, &status)?;
    folder.map_or(Ok(()), |folder| walk::walk(folder, &mut visitor))
}

struct ByPath<F> {
    /// The folder that is being listed.
    path: PathBuf,
    visit: F,
}

impl<F: FnMut(&Path, Kind) -> io::Result<()>> Visitor for ByPath<F> {
    fn visit(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<bool> {
        let (path, kind) = (self.path.join(OsStr::from_bytes(name.to_bytes())), kind_of(status));
        // No manager makes a path this long, and a link below it could not be read by its path.
        if path.as_os_str().len() >= libc::PATH_MAX as usize {
            let _ = give_owner_access(&self.path);
            return remove_at(folder, name).map(|()| false);
        }
        (self.visit)(&path, kind)?;
        let enters = kind == Kind::Folder && open_to_list(folder, name, &path, status)?.is_some();
        if enters {
            self.path = path;
        }
        Ok(enters)
    }

    fn leave(&mut self, _: BorrowedFd, _: &FileStat) -> io::Result<()> {
        self.path.pop();
        Ok(())
    }
}

/// `None` if the folder is gone, or is another user's and so out of the script's reach too.
fn open_to_list(
    parent: BorrowedFd,
    name: &CStr,
    path: &Path,
    status: &FileStat,
) -> io::Result<Option<OwnedFd>> {
    // A script can close a folder to listing and leave it open to the manager.
    if status.st_mode & 0o500 != 0o500 {
        let _ = give_owner_access(path);
    }
    match open_folder(parent, name).and_then(|folder| open_folder(folder, c".")) {
        Err(error) if is_gone(&error) || error.kind() == ErrorKind::PermissionDenied => Ok(None),
        folder => folder.map(Some),
    }
}

/// Whether following `link` takes any step outside `folder`.
pub fn leaves(link: &Path, folder: &Path) -> bool {
    let Route { links, end } = Route::to(link);
    links.iter().chain([&end]).any(|step| !step.starts_with(folder))
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub fn remove_link(link: &Path) -> io::Result<()> {
    let (folder, name) = open_parent(link)?;
    let unlink = || unlinkat(&folder, name, UnlinkatFlags::NoRemoveDir).map_err(io::Error::from);
    unlink().or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            give_owner_access(link.parent().unwrap_or(link)).and_then(|()| unlink())
        }
        _ if is_gone(&error) => Ok(()),
        _ => Err(error),
    })
}

fn give_owner_access(folder: &Path) -> io::Result<()> {
    let (parent, name) = open_parent(folder)?;
    let status = fstat(openat(&parent, name, PASSING, Mode::empty())?);
    let mode = Mode::from_bits_truncate(status?.st_mode) | Mode::S_IRWXU;
    Ok(fchmodat(&parent, name, mode, FchmodatFlags::NoFollowSymlink)?)
}

#[cfg(target_os = "linux")]
const PASSING: OFlag = ONLY_A_FOLDER.union(OFlag::O_PATH);
#[cfg(not(target_os = "linux"))]
const PASSING: OFlag = ONLY_A_FOLDER;
const ONLY_A_FOLDER: OFlag = OFlag::O_DIRECTORY.union(OFlag::O_NOFOLLOW).union(OFlag::O_CLOEXEC);

/// One name at a time: a nested package's script may still be running, and swap a folder for a link.
fn open_parent(path: &Path) -> io::Result<(OwnedFd, &Path)> {
    let mut names = path.iter().map(Path::new);
    let last = names.next_back().ok_or(ErrorKind::InvalidInput)?;
    let root = openat(AT_FDCWD, "/", PASSING, Mode::empty())?;
    Ok((names.try_fold(root, |folder, name| openat(folder, name, PASSING, Mode::empty()))?, last))
}
