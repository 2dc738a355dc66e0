//! Sockets.

use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::sys::socket::ControlMessageOwned;

use super::{check, new_fd};

pub const SO_NETNS_COOKIE: i32 = 71;

pub fn socket(family: i32, flags: i32, protocol: i32) -> nix::Result<OwnedFd> {
    // SAFETY: takes no pointers, and returns a new descriptor.
    unsafe { new_fd(libc::socket(family, flags | libc::SOCK_CLOEXEC, protocol).into()) }
}

pub fn listen(socket: &OwnedFd, backlog: i32) -> nix::Result<()> {
    // SAFETY: takes no pointers.
    check(unsafe { libc::listen(socket.as_raw_fd(), backlog) })
}

pub fn copy_option(from: BorrowedFd, to: BorrowedFd, level: i32, name: i32) {
    if let Ok((value, length)) = option(from, level, name) {
        // SAFETY: `length` bytes of `value` were filled for this very option.
        unsafe { libc::setsockopt(to.as_raw_fd(), level, name, value.as_ptr().cast(), length) };
    }
}

pub fn option(
    socket: BorrowedFd,
    level: i32,
    name: i32,
) -> nix::Result<([u8; 16], libc::socklen_t)> {
    // The cookie must be asked for at exactly its size; the others say how much they filled.
    let (mut value, mut length) = ([0; 16], if name == SO_NETNS_COOKIE { 8 } else { 16 });
    // SAFETY: `value` has room for `length` bytes.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, value.as_mut_ptr().cast(), &mut length)
    })?;
    Ok((value, length))
}

pub fn disconnect(socket: RawFd) -> nix::Result<()> {
    let nowhere = libc::sockaddr { sa_family: libc::AF_UNSPEC as u16, sa_data: [0; 14] };
    // SAFETY: passes an address together with its size.
    check(unsafe { libc::connect(socket, &nowhere, size_of_val(&nowhere) as u32) })
}

pub fn passed_fd(message: ControlMessageOwned) -> Option<OwnedFd> {
    let ControlMessageOwned::ScmRights(fds) = message else { return None };
    // SAFETY: the kernel has just installed it for this process.
    unsafe { new_fd((*fds.first()?).into()).ok() }
}

pub fn raise_loopback() -> nix::Result<()> {
    let handle = socket(libc::AF_INET, libc::SOCK_DGRAM, 0)?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..2].copy_from_slice(&[b'l' as libc::c_char, b'o' as libc::c_char]);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_flags: libc::IFF_UP as i16 };
    let request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: this request reads one `ifreq`.
    check(unsafe { libc::ioctl(handle.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) })
}
