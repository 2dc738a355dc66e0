//! Waits for signals, with a time limit. They stay blocked at all other times, and in other threads.

use std::io::{self, Read};
use std::os::fd::{AsFd, IntoRawFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

/// The socket that the handler writes to. It is never closed.
static SLOT: AtomicI32 = AtomicI32::new(-1);

extern "C" fn post(signal: i32) {
    let number = signal as u8;
    // SAFETY: `write` may be called in a handler, and reads one byte of a live variable.
    unsafe { libc::write(SLOT.load(Ordering::Relaxed), (&raw const number).cast(), 1) };
}

pub struct Inbox {
    posted: UnixStream,
    wanted: SigSet,
}

impl Inbox {
    pub fn open() -> io::Result<Self> {
        let (posted, slot) = UnixStream::pair()?;
        posted.set_nonblocking(true).and(slot.set_nonblocking(true))?;
        SLOT.store(slot.into_raw_fd(), Ordering::Relaxed);
        // A SIGPIPE is about one of buildjail's own writes.
        let others = [Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGPIPE];
        let wanted = Signal::iterator().filter(|signal| !others.contains(signal)).collect();
        let inbox = Self { posted, wanted };
        inbox.catch_all()?;
        Ok(inbox)
    }

    /// Needed again after a signal has been allowed its default effect.
    pub fn catch_all(&self) -> nix::Result<()> {
        let action = SigAction::new(SigHandler::Handler(post), SaFlags::empty(), SigSet::all());
        // SAFETY: the handler only writes to a socket, and runs only during `wait`.
        self.wanted.iter().try_for_each(|signal| unsafe { sigaction(signal, &action) }.map(drop))
    }

    /// The numbers of the signals that came, in order.
    pub fn wait(&mut self, patience: Option<Duration>) -> Vec<u8> {
        let rounded_up = patience.map(|time| time + Duration::from_millis(1));
        let timeout = rounded_up
            .map_or(PollTimeout::NONE, |time| time.try_into().unwrap_or(PollTimeout::MAX));
        let _ = self.wanted.thread_unblock();
        let _ = poll(&mut [PollFd::new(self.posted.as_fd(), PollFlags::POLLIN)], timeout);
        let _ = self.wanted.thread_block();
        let mut signals = Vec::new();
        // Ends with "would block", and keeps what it has read.
        let _ = self.posted.read_to_end(&mut signals);
        signals
    }
}
