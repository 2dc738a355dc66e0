//! Finds the user from within a script that a package manager has started.

use std::fs::{self, File};
use std::io::IsTerminal;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};

/// Where words reach the user although the manager hides stderr: the terminal, or in CI the
/// manager's own stderr.
pub fn users_screen() -> Option<File> {
    if std::io::stderr().is_terminal() {
        return None;
    }
    let mut options = File::options();
    options.append(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK);
    options.open("/dev/tty").ok().or_else(|| {
        let manager = std::os::unix::process::parent_id();
        let path = format!("/proc/{manager}/fd/2");
        let kind = fs::metadata(&path).ok()?.file_type();
        let shared = (kind.is_file() || kind.is_socket()).then(|| stderr_of(manager)).flatten();
        shared.or_else(|| (kind.is_fifo() || kind.is_file()).then(|| options.open(path).ok())?)
    })
}

/// The very descriptor, where the kernel hands it over. A socket cannot be opened by name, and a
/// file opened anew has an offset of its own, so the manager might write over our words.
#[cfg(target_os = "linux")]
fn stderr_of(process: u32) -> Option<File> {
    use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};
    let process = pidfd_open(Pid::from_raw(process as i32)?, PidfdFlags::empty()).ok()?;
    pidfd_getfd(process, libc::STDERR_FILENO, PidfdGetfdFlags::empty()).ok().map(File::from)
}

#[cfg(not(target_os = "linux"))]
fn stderr_of(_process: u32) -> Option<File> {
    None
}
