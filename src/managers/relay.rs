//! Runs the package manager as if buildjail were not in between.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::atomic::{AtomicI32, Ordering};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, kill, sigaction};
use nix::unistd::Pid;

use crate::jail::Exit;

const RELAYED: [Signal; 6] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
];

static CHILD: AtomicI32 = AtomicI32::new(0);
/// A signal that came before there was a child to give it to.
static EARLY: AtomicI32 = AtomicI32::new(0);

extern "C" fn relay(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel gives an SA_SIGINFO handler a valid `info`.
    let is_from_terminal = is_from_terminal(unsafe { &*info });
    match (CHILD.load(Ordering::SeqCst), Signal::try_from(signal)) {
        (0, _) => EARLY.store(signal, Ordering::SeqCst),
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

pub fn run(mut command: Command) -> io::Result<Exit> {
    for signal in RELAYED {
        // As under `nohup`: the manager inherits that.
        if matches!(set_action(signal, SigHandler::SigAction(relay))?, SigHandler::SigIgn) {
            set_action(signal, SigHandler::SigIgn)?;
        }
    }
    set_action(Signal::SIGCHLD, SigHandler::SigDfl)?;
    let mut child = match command.spawn() {
        Err(error) if error.raw_os_error() == Some(libc::ENOEXEC) => as_script(&command).spawn()?,
        child => child?,
    };
    let pid = Pid::from_raw(child.id() as i32);
    CHILD.store(pid.as_raw(), Ordering::SeqCst);
    if let Ok(signal) = Signal::try_from(EARLY.load(Ordering::SeqCst)) {
        kill(pid, signal)?;
    }
    let status = child.wait()?;
    CHILD.store(0, Ordering::SeqCst);
    Ok(status.signal().map_or(Exit::Code(status.code().unwrap_or(1)), Exit::Signal))
}
