//! Standard input cannot be watched, so only a build that is sent nothing there is cached.

use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::fstat;

use crate::store::walk::{Kind, kind_of};

pub fn has_data() -> bool {
    !io::stdin().is_terminal() && rustix::io::ioctl_fionread(io::stdin()).is_ok_and(|it| it > 0)
}

/// Standard input, where it is a pipe to which something may yet be written.
pub struct OpenPipe(OwnedFd);

impl OpenPipe {
    pub fn find() -> io::Result<Option<Self>> {
        if !fstat(io::stdin()).is_ok_and(|status| kind_of(&status) == Kind::Fifo) {
            return Ok(None);
        }
        let pipe = Self(io::stdin().as_fd().try_clone_to_owned()?);
        let is_closed = pipe.events().is_some_and(|it| it.contains(PollFlags::POLLHUP));
        Ok((!is_closed || has_data()).then_some(pipe))
    }

    /// Whether it is still open and empty, as one that a CI runner leaves lying is.
    pub fn is_idle(&self) -> bool {
        self.events() == Some(PollFlags::empty())
    }

    fn events(&self) -> Option<PollFlags> {
        let mut pipe = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        poll(&mut pipe, PollTimeout::ZERO).ok().and(pipe[0].revents())
    }
}
