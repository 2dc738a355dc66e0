//! The doctor's fixtures and acts that take Unix calls.

use std::fs::{self, File};
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

pub const CONNECTING: &str = "connect to a Unix socket outside the jail";

pub fn listen(socket: &Path) -> io::Result<UnixListener> {
    UnixListener::bind(socket)
}

pub fn connect(socket: &Path) -> io::Result<()> {
    UnixStream::connect(socket).map(drop)
}

pub fn reach_process(pid: u32) -> io::Result<()> {
    let signalled = nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid as i32), None);
    signalled.or_else(|_| fs::read(format!("/proc/{pid}/cmdline")).map(drop))
}

/// A new file that stays locked for as long as any process has it open.
pub fn lock_for_a_child(path: &Path) -> io::Result<File> {
    let file = File::create(path)?;
    file.try_lock()?;
    Ok(file)
}
