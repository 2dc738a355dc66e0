//! Moves entries between folders, read-only folders too.
#![forbid(unsafe_code)]

use std::ffi::CStr;
use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;

use nix::fcntl::renameat;
use nix::sys::stat::{FchmodatFlags, Mode, fchmod, fchmodat, fstat};

use super::remove::remove_at;
use super::sys;
use super::walk::{Kind, kind_of, mode_of, status_of};

pub fn make_writable(folder: BorrowedFd) -> io::Result<()> {
    let mode = mode_of(&fstat(folder)?);
    if !mode.contains(Mode::S_IRWXU) {
        fchmod(folder, mode | Mode::S_IRWXU)?;
    }
    Ok(())
}

pub fn move_entry(from: BorrowedFd, to: BorrowedFd, name: &CStr) -> io::Result<()> {
    with_movable(from, to, name, || Ok(renameat(from, name, to, name)?))
}

/// As `move_entry`, but in one step even if a folder has the name already. That ends up in `from`.
pub fn replace_entry(from: BorrowedFd, to: BorrowedFd, name: &CStr) -> io::Result<()> {
    if status_of(to, name)?.is_none() {
        return move_entry(from, to, name);
    }
    let exchange = || sys::exchange(from, name, to, name);
    match with_movable(from, to, name, || with_movable(to, from, name, exchange)) {
        // Network file systems cannot exchange, and overlayfs cannot with a lower layer's folder.
        Err(error)
            if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::CrossesDevices) =>
        {
            move_entry(from, to, name)
                .or_else(|_| remove_at(to, name).and_then(|()| move_entry(from, to, name)))
        }
        exchanged => exchanged,
    }
}

/// A folder can change parents only while it is writable.
fn with_movable(
    from: BorrowedFd,
    to: BorrowedFd,
    name: &CStr,
    act: impl Fn() -> io::Result<()>,
) -> io::Result<()> {
    let refusal = match act() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => error,
        result => return result,
    };
    let folder = status_of(from, name)?.filter(|status| kind_of(status) == Kind::Folder);
    let mode = folder.map(|status| mode_of(&status)).ok_or(refusal)?;
    let set_mode = |parent, mode| fchmodat(parent, name, mode, FchmodatFlags::NoFollowSymlink);
    set_mode(from, mode | Mode::S_IWUSR)?;
    let result = act();
    set_mode(if result.is_ok() { to } else { from }, mode)?;
    result
}
