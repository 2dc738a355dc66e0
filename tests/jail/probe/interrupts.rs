//! Counts the signals that arrive.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{io, thread};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

pub static SIGNALS: AtomicUsize = AtomicUsize::new(0);

/// Counts `signal` with a handler that does not restart interrupted calls.
pub fn count(signal: Signal) {
    extern "C" fn handler(_: i32) {
        SIGNALS.fetch_add(1, SeqCst);
    }
    let action = SigAction::new(SigHandler::Handler(handler), SaFlags::empty(), SigSet::empty());
    // SAFETY: the handler only touches an atomic.
    unsafe { sigaction(signal, &action) }.unwrap();
}

pub fn count_interrupts() -> io::Result<()> {
    count(Signal::SIGINT);
    println!("ready");
    crate::process::wait_until("an interrupt comes", || SIGNALS.load(SeqCst) > 0);
    // A forwarded copy would follow at once.
    thread::sleep(Duration::from_millis(300));
    println!("interrupts={}.", SIGNALS.load(SeqCst));
    Ok(())
}
