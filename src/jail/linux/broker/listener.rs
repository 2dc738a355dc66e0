//! The seccomp notification descriptor: calls come in, replies go out.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Answer;

pub enum Reply {
    /// The kernel makes the call after all.
    Continue,
    Value(i64),
    /// The call returns a new descriptor for this file.
    File {
        fd: OwnedFd,
        close_on_exec: bool,
    },
    /// A worker will reply.
    Later,
}

impl Reply {
    pub const DONE: Self = Self::Value(0);

    /// `flags` are the caller's, from any call that spells close-on-exec as `O_CLOEXEC` does.
    pub fn file(fd: OwnedFd, flags: i32) -> Self {
        Self::File { fd, close_on_exec: flags & libc::O_CLOEXEC != 0 }
    }
}

pub struct Listener(OwnedFd);

impl Listener {
    pub fn new(fd: OwnedFd) -> Self {
        Self(fd)
    }

    /// From Linux 6.6 the processor can be handed straight from caller to broker and back.
    fn hand_over_directly(&self, is_on: bool) {
        // SAFETY: this request takes its one flag by value.
        unsafe {
            libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS, usize::from(is_on))
        };
    }

    /// # Safety
    /// `T` must be the type that `request` works on.
    unsafe fn ask<T>(&self, request: libc::Ioctl, argument: &mut T) -> nix::Result<i32> {
        loop {
            // SAFETY: left to the caller.
            match Errno::result(unsafe {
                libc::ioctl(self.0.as_raw_fd(), request, &raw mut *argument)
            }) {
                Err(Errno::EINTR) => {}
                result => return result,
            }
        }
    }

    /// `None` once no process is left to make a call.
    pub fn receive(&self) -> Option<libc::seccomp_notif> {
        loop {
            // SAFETY: the structure is all numbers, and the kernel wants it zeroed.
            let mut notification: libc::seccomp_notif = unsafe { std::mem::zeroed() };
            // SAFETY: this request fills a `seccomp_notif`.
            match unsafe { self.ask(libc::SECCOMP_IOCTL_NOTIF_RECV, &mut notification) } {
                Ok(_) => return Some(notification),
                Err(Errno::ENOENT) if !self.is_deserted() => {}
                Err(_) => return None,
            }
        }
    }

    fn is_deserted(&self) -> bool {
        let mut state = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        let _ = poll(&mut state, PollTimeout::ZERO);
        state[0].revents().is_some_and(|events| events.contains(PollFlags::POLLHUP))
    }
}

/// A direct hand-over is quickest for one caller. Several would all end up on the broker's processor.
#[derive(Default)]
pub struct Turns {
    last_caller: u32,
    is_direct: bool,
}

impl Turns {
    pub fn note(&mut self, listener: &Listener, caller: u32) {
        let is_direct = std::mem::replace(&mut self.last_caller, caller) == caller;
        if std::mem::replace(&mut self.is_direct, is_direct) != is_direct {
            listener.hand_over_directly(is_direct);
        }
    }
}

/// The right to answer one call.
#[derive(Clone)]
pub struct Ticket {
    pub listener: Arc<Listener>,
    pub id: u64,
}

impl Ticket {
    /// Succeeds while the caller still waits, so its number has not passed to another process.
    pub fn check(&self) -> nix::Result<()> {
        // SAFETY: this request reads a `u64`.
        unsafe { self.listener.ask(libc::SECCOMP_IOCTL_NOTIF_ID_VALID, &mut { self.id }) }.map(drop)
    }

    /// Puts a file in the caller's table, in the place of `replacing` if that is given.
    pub fn install(
        &self,
        fd: BorrowedFd,
        replacing: Option<RawFd>,
        close_on_exec: bool,
    ) -> nix::Result<RawFd> {
        let mut request = libc::seccomp_notif_addfd {
            id: self.id,
            // Not ADDFD_FLAG_SEND: if Ctrl-Z stops the broker within it, the caller gets descriptor 0.
            flags: replacing.map_or(0, |_| libc::SECCOMP_ADDFD_FLAG_SETFD as u32),
            srcfd: fd.as_raw_fd() as u32,
            newfd: replacing.unwrap_or(0) as u32,
            newfd_flags: if close_on_exec { libc::O_CLOEXEC as u32 } else { 0 },
        };
        // SAFETY: this request reads a `seccomp_notif_addfd`.
        unsafe { self.listener.ask(libc::SECCOMP_IOCTL_NOTIF_ADDFD, &mut request) }
    }

    pub fn reply(&self, answer: Answer) {
        let mut response = libc::seccomp_notif_resp { id: self.id, val: 0, error: 0, flags: 0 };
        match answer {
            Ok(Reply::Later) => return,
            Ok(Reply::File { fd, close_on_exec }) => {
                let number = self.install(fd.as_fd(), None, close_on_exec);
                drop(fd);
                return self.reply(number.map(|number| Reply::Value(number.into())));
            }
            Ok(Reply::Continue) => response.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
            Ok(Reply::Value(value)) => response.val = value,
            Err(error) => response.error = -(error as i32).max(1),
        }
        // SAFETY: this request reads a `seccomp_notif_resp`. It fails only if the caller has died.
        let _ = unsafe { self.listener.ask(libc::SECCOMP_IOCTL_NOTIF_SEND, &mut response) };
    }
}
