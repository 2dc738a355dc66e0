//! A copy of this process that does one small job, and lives no longer than it is needed.

use std::io;
use std::os::unix::net::UnixStream;

use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};

use crate::jail::unix::{inherited, signals};

/// Killed when dropped. If this process dies instead, the companion's line reaches its end.
pub struct Companion {
    pub pid: Pid,
    pub line: UnixStream,
}

impl Companion {
    /// This process must have one thread. Like it, the companion has every signal blocked.
    pub fn start(work: impl FnOnce(UnixStream)) -> io::Result<Self> {
        let (line, other_end) = UnixStream::pair()?;
        // SAFETY: with one thread, the child's copy of every lock and allocation is consistent.
        match unsafe { fork() }? {
            ForkResult::Parent { child } => Ok(Self { pid: child, line }),
            ForkResult::Child => {
                drop(line);
                inherited::release_streams();
                work(other_end);
                // SAFETY: ends the process without running the parent's destructors.
                unsafe { libc::_exit(0) }
            }
        }
    }
}

impl Drop for Companion {
    fn drop(&mut self) {
        signals::send(self.pid.as_raw(), libc::SIGKILL);
        let _ = waitpid(self.pid, None);
    }
}
