//! Follows a manager's children with `ptrace`, for the [`Watcher`].

#![forbid(unsafe_code)]

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::sys;
use super::watcher::{Verdict, Watcher};
use crate::managers::{Process, hook};

/// Where the host forbids `ptrace`, the manager runs with the hook alone.
pub fn attach(manager: Pid) -> bool {
    let children =
        Options::PTRACE_O_TRACEFORK | Options::PTRACE_O_TRACEVFORK | Options::PTRACE_O_TRACECLONE;
    ptrace::seize(manager, children | Options::PTRACE_O_TRACEEXEC).is_ok()
}

/// Lets a thread go on from the stop that `status` reports, unless it is to be stopped for good.
pub fn resume(thread: Pid, status: i32, watcher: &Watcher) {
    let (request, signal) = match (status >> 16, libc::WSTOPSIG(status)) {
        (libc::PTRACE_EVENT_EXEC, _) => (after_exec(thread, watcher), 0),
        // Job control has stopped it, and it stays so until SIGCONT.
        (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => (libc::PTRACE_LISTEN, 0),
        (0, signal) => (libc::PTRACE_CONT, signal),
        _ => (libc::PTRACE_CONT, 0),
    };
    sys::restart_tracee(request, thread, signal);
}

fn after_exec(pid: Pid, watcher: &Watcher) -> libc::c_uint {
    // The hook traces its jail itself, and a shim watches its own manager.
    // An upgrade during the install makes it another file than this process runs.
    let program = file_id(format!("/proc/{pid}/exe"));
    let hook = watcher.context.folder.join("bin").join(hook::NAME);
    if program.is_some() && [file_id("/proc/self/exe"), file_id(hook)].contains(&program) {
        return libc::PTRACE_DETACH;
    }
    let child = read(&pid.to_string());
    match watcher.judge(&child, &parent_of(pid).unwrap_or_default()) {
        Verdict::Release => return libc::PTRACE_DETACH,
        Verdict::Watch => {}
        Verdict::Stop => {
            watcher.record(&child);
            let _ = kill(pid, Signal::SIGKILL);
        }
    }
    libc::PTRACE_CONT
}

fn file_id(path: impl AsRef<Path>) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

fn parent_of(pid: Pid) -> Option<Process> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    Some(read(status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim()))
}

fn read(pid: &str) -> Process {
    let words = |entry: &str| -> Vec<String> {
        let bytes = fs::read(format!("/proc/{pid}/{entry}")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).split_terminator('\0').map(Into::into).collect()
    };
    let pairs = words("environ");
    let env = pairs.iter().filter_map(|pair| pair.split_once('='));
    Process {
        arguments: words("cmdline"),
        env: env.map(|(name, value)| (name.into(), value.into())).collect(),
        cwd: fs::read_link(format!("/proc/{pid}/cwd")).unwrap_or_default(),
    }
}
