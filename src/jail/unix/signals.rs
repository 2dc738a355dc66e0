//! Takes signals over for the run, and gives the command the ones that buildjail was started with.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

/// How people and CI systems ask a program to end.
pub const ENDING: [Signal; 4] = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM];

static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);

/// Rust ignores SIGPIPE before `main` starts, so the caller's choice has to be read earlier still.
#[used]
#[cfg_attr(target_os = "macos", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_os = "macos"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = {
    extern "C" fn remember_sigpipe() {
        SIGPIPE_WAS_IGNORED.store(is_ignored(libc::SIGPIPE), Ordering::Relaxed);
    }
    remember_sigpipe
};

fn is_ignored(signal: i32) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action the call only fills `action`, for which zeroes are valid too.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

fn set_ignored(signal: i32, ignored: bool) {
    // SAFETY: neither disposition runs any code of ours.
    unsafe { libc::signal(signal, if ignored { libc::SIG_IGN } else { libc::SIG_DFL }) };
}

/// The signal state that buildjail was started with.
#[derive(Clone, Copy)]
pub struct CallerSignals {
    pub mask: SigSet,
    sigchld_ignored: bool,
}

impl CallerSignals {
    /// Blocks every signal, so that none can end buildjail before it has cleaned up.
    pub fn take_over() -> nix::Result<Self> {
        let sigchld_ignored = is_ignored(libc::SIGCHLD);
        set_ignored(libc::SIGCHLD, false);
        Ok(Self { mask: SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?, sigchld_ignored })
    }

    pub fn restore(&self) -> nix::Result<()> {
        set_ignored(libc::SIGCHLD, self.sigchld_ignored);
        set_ignored(libc::SIGPIPE, SIGPIPE_WAS_IGNORED.load(Ordering::Relaxed));
        self.mask.thread_set_mask()
    }
}

/// A set of one signal. Unlike `nix`'s own, it can hold a real-time signal.
pub fn only(signal: i32) -> SigSet {
    let mut set = *SigSet::empty().as_ref();
    // SAFETY: `set` was initialised by `sigemptyset`, and a bad number leaves it as it is.
    unsafe {
        libc::sigaddset(&mut set, signal);
        SigSet::from_sigset_t_unchecked(set)
    }
}

pub fn is_end_pending() -> bool {
    let mut set = *SigSet::empty().as_ref();
    // SAFETY: `set` was initialised by `sigemptyset`, and the call fills it.
    let pending = unsafe {
        libc::sigpending(&mut set);
        SigSet::from_sigset_t_unchecked(set)
    };
    ENDING.iter().any(|&signal| pending.contains(signal))
}

pub fn send(pid: i32, signal: i32) {
    // SAFETY: takes no pointers.
    unsafe { libc::kill(pid, signal) };
}

/// Lets `signal` have its default effect on this process, now.
pub fn raise_with_default_action(signal: i32) {
    set_ignored(signal, false);
    send(std::process::id() as i32, signal);
    let _ = only(signal).thread_unblock();
    let _ = only(signal).thread_block();
}

/// Returns only where the signal cannot end this process, as for a container's first.
pub fn die_by(signal: i32) {
    // The core dump, if there is to be one, is the command's.
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_dumpable(false);
    raise_with_default_action(signal);
}
