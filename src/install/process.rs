//! Runs the package manager as if buildjail were not in between.

use std::io::{self, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering};

use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, kill, sigaction};
use nix::unistd::{ForkResult, Pid, fork};

#[cfg(target_os = "linux")]
use super::tracer;
use super::watcher::Watcher;
use crate::jail::Exit;
use crate::report::say;
use crate::text::shell_word;

const RELAYED: [Signal; 6] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
];

static CHILD: AtomicI32 = AtomicI32::new(0);

extern "C" fn relay(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel gives an SA_SIGINFO handler a valid `info`.
    let is_from_terminal = is_from_terminal(unsafe { &*info });
    match (CHILD.load(Ordering::SeqCst), Signal::try_from(signal)) {
        (0, _) => {}
        // A key press reaches the whole process group, and a second one means "now" to npm.
        (_, Ok(Signal::SIGINT | Signal::SIGQUIT)) if is_from_terminal => {}
        (child, signal) => drop(kill(Pid::from_raw(child), signal.ok())),
    }
}

/// A sender outside this PID namespace has no number either.
#[cfg(not(target_os = "macos"))]
fn is_from_terminal(info: &libc::siginfo_t) -> bool {
    // SAFETY: every signal that is relayed has this field.
    unsafe { info.si_pid() == 0 && info.si_code > 0 }
}

/// macOS names the terminal program as the sender, so being in the foreground has to tell.
#[cfg(target_os = "macos")]
fn is_from_terminal(_: &libc::siginfo_t) -> bool {
    // SAFETY: neither call takes a pointer, and a handler may make both.
    (0..3).any(|fd| unsafe { libc::tcgetpgrp(fd) == libc::getpgrp() })
}

fn set_action(signal: Signal, handler: SigHandler) -> nix::Result<SigHandler> {
    let action = SigAction::new(handler, SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the only handler installed is `relay`, which uses only atomics and plain system calls.
    Ok(unsafe { sigaction(signal, &action) }?.handler())
}

/// A shell runs a file with no `#!` itself, and pnpm's launcher relies on that.
pub fn as_script(command: &Command) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", r#"exec "$0" "$@""#]).arg(command.get_program()).args(command.get_args());
    shell.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell
}

/// Replaces this process, or returns the status that a shell would give.
pub fn become_manager(mut command: Command) -> Exit {
    let mut error = command.exec();
    if error.raw_os_error() == Some(libc::ENOEXEC) {
        error = as_script(&command).exec();
    }
    say(&format!("cannot run {}: {error}", shell_word(command.get_program())));
    Exit::Code(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}

pub fn run(command: Command, watcher: Option<&Watcher>) -> io::Result<Exit> {
    set_action(Signal::SIGCHLD, SigHandler::SigDfl)?;
    // The child waits at this pipe until it is watched.
    let (mut gate, mut opener) = io::pipe()?;
    // SAFETY: the child only reads a byte and executes a program, and takes no lock that another
    // thread holds before the manager has started.
    let ForkResult::Parent { child } = (unsafe { fork() })? else {
        drop(opener);
        let is_open = gate.read_exact(&mut [0]).is_ok();
        (if is_open { become_manager(command) } else { Exit::OWN_FAILURE }).end_this_process()
    };
    CHILD.store(child.as_raw(), Ordering::SeqCst);
    for signal in RELAYED {
        // As under `nohup`: the manager has inherited that.
        if matches!(set_action(signal, SigHandler::SigAction(relay))?, SigHandler::SigIgn) {
            set_action(signal, SigHandler::SigIgn)?;
        }
    }
    #[cfg(target_os = "linux")]
    if watcher.is_some() {
        tracer::attach(child);
    }
    opener.write_all(&[0])?;
    let status = wait_for(child, watcher)?;
    CHILD.store(0, Ordering::SeqCst);
    Ok(status.signal().map_or(Exit::Code(status.code().unwrap_or(1)), Exit::Signal))
}

#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn wait_for(manager: Pid, watcher: Option<&Watcher>) -> io::Result<ExitStatus> {
    loop {
        let mut status = 0;
        // SAFETY: `status` outlives the call. A tracer hears of every thread with no further flag.
        let pid = match Errno::result(unsafe { libc::waitpid(-1, &mut status, 0) }) {
            Err(Errno::EINTR) => continue,
            pid => Pid::from_raw(pid?),
        };
        #[cfg(target_os = "linux")]
        if let Some(watcher) = watcher.filter(|_| libc::WIFSTOPPED(status)) {
            tracer::resume(pid, status, watcher);
            continue;
        }
        if pid == manager {
            return Ok(ExitStatus::from_raw(status));
        }
    }
}
