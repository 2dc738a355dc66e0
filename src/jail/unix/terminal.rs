//! The caller's terminal, where there is one.

use std::io::{IsTerminal, stderr, stdin, stdout};
use std::os::fd::{AsFd, OwnedFd};

use nix::sys::signal::killpg;
use nix::unistd::{getpgrp, getpid, tcgetpgrp, tcsetpgrp};

pub struct Terminal {
    pub fd: OwnedFd,
    started_in_foreground: bool,
}

impl Terminal {
    /// The first standard stream that is a terminal.
    pub fn find() -> Option<Self> {
        let (stdin, stdout, stderr) = (stdin(), stdout(), stderr());
        let streams = [stdin.as_fd(), stdout.as_fd(), stderr.as_fd()];
        let fd = streams.iter().find(|fd| fd.is_terminal())?.try_clone_to_owned().ok()?;
        Some(Self { started_in_foreground: tcgetpgrp(&fd) == Ok(getpgrp()), fd })
    }

    /// Whether a shell runs buildjail as a job of its own, and so will notice if it stops.
    pub fn has_job_control(&self) -> bool {
        getpgrp() == getpid() && nix::unistd::getsid(None) != Ok(getpid())
    }

    /// Takes the foreground back from a process group that ended with the jail.
    pub fn reclaim(&self) {
        let is_gone = |group| killpg(group, None) == Err(nix::Error::ESRCH);
        if self.started_in_foreground && tcgetpgrp(&self.fd).is_ok_and(is_gone) {
            let _ = tcsetpgrp(&self.fd, getpgrp());
        }
    }
}
