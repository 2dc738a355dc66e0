//! Takes set-ID bits and device nodes out of what a build has left.
#![forbid(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::fcntl::AtFlags;
use nix::sys::stat::{FchmodatFlags, FileStat, Mode, fchmod, fchmodat, fstat};
use nix::unistd::{AccessFlags, UnlinkatFlags, faccessat, unlinkat};

use super::copy::SET_ID;
use super::walk::{Kind, Visitor, kind_of, mode_of, walk};

/// A folder keeps set-group-ID if `parent_mode` has it, since there it only chooses the group of
/// new files.
pub fn strip_setuid(top: BorrowedFd, parent_mode: Mode) -> io::Result<()> {
    let mut visitor = Stripper { barred_on_folders: SET_ID - (parent_mode & Mode::S_ISGID) };
    let status = fstat(top)?;
    if !mode_of(&status).contains(Mode::S_IRUSR | Mode::S_IXUSR) {
        fchmod(top, mode_of(&status) | Mode::S_IRWXU)?;
    }
    walk(top, &mut visitor)?;
    visitor.leave(top, &status)
}

struct Stripper {
    barred_on_folders: Mode,
}

impl Visitor for Stripper {
    fn visit(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<bool> {
        let set_mode = |mode| fchmodat(folder, name, mode, FchmodatFlags::NoFollowSymlink);
        let (kind, mode) = (kind_of(status), mode_of(status));
        match kind {
            Kind::Device => unlinkat(folder, name, UnlinkatFlags::NoRemoveDir)?,
            Kind::Folder if is_closed(folder, name, mode) => set_mode(mode | Mode::S_IRWXU)?,
            Kind::Folder | Kind::Link => {}
            _ if mode.intersects(SET_ID) => set_mode(mode - SET_ID)?,
            _ => {}
        }
        Ok(kind == Kind::Folder)
    }

    fn leave(&mut self, left: BorrowedFd, status: &FileStat) -> io::Result<()> {
        let wanted = mode_of(status) - self.barred_on_folders;
        if mode_of(&fstat(left)?) != wanted {
            fchmod(left, wanted)?;
        }
        Ok(())
    }
}

fn is_closed(parent: impl AsFd, name: &CStr, mode: Mode) -> bool {
    !mode.contains(Mode::S_IRUSR | Mode::S_IXUSR)
        && faccessat(parent, name, AccessFlags::R_OK | AccessFlags::X_OK, AtFlags::empty()).is_err()
}
