//! The keeper traces the jail, where the host allows it, for two things that nothing else gives.
//!
//! The kernel kills every traced process if the keeper dies. And a signal that arrives while a call
//! waits for the broker would fail it with `EINTR`, which no caller of `chmod` or `open` expects:
//! the tracer holds such a signal back until the call is done. No promise rests on this alone.

use std::collections::HashMap;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::sys::ptrace::{self, Options};
use nix::unistd::Pid;

use crate::jail::linux::calls::request::{Arguments, FileRequest, PathPointer, Request};
use crate::jail::linux::{broker::memory, calls, sys};

const SYSCALL_STOP: i32 = libc::SIGTRAP | 0x80;

#[derive(Default)]
pub struct Tracer {
    /// The threads that are repeating a call with every signal blocked.
    blocked: HashMap<Pid, SavedMask>,
}

struct SavedMask {
    own_mask: u64,
    call_has_begun: bool,
}

impl Tracer {
    pub fn seize(command: Pid) -> nix::Result<Self> {
        let forks = Options::PTRACE_O_TRACEFORK | Options::PTRACE_O_TRACEVFORK;
        let events = forks | Options::PTRACE_O_TRACECLONE | Options::PTRACE_O_TRACEEXEC;
        let options = events | Options::PTRACE_O_EXITKILL | Options::PTRACE_O_TRACESYSGOOD;
        ptrace::seize(command, options).map(|()| Self::default())
    }

    /// Lets a thread go on from what `status` reports. Returns the signal, if job control stopped it.
    pub fn handle(&mut self, thread: Pid, status: i32) -> Option<i32> {
        if !libc::WIFSTOPPED(status) {
            self.blocked.remove(&thread);
            return None;
        }
        let mut deliver = 0;
        match (status >> 16, libc::WSTOPSIG(status)) {
            (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => {
                let _ = sys::ptrace_resume(libc::PTRACE_LISTEN as _, thread, 0);
                return Some(signal);
            }
            (libc::PTRACE_EVENT_EXEC, _) => self.follow_exec(thread),
            (0, SYSCALL_STOP) => self.advance(thread),
            (0, signal) => {
                // Passing on a signal that is now blocked puts it back in the queue, details and all.
                self.block_signals_if_interrupted(thread);
                deliver = signal as usize;
            }
            _ => {}
        }
        let is_blocked = self.blocked.contains_key(&thread);
        let resume = if is_blocked { libc::PTRACE_SYSCALL } else { libc::PTRACE_CONT };
        let _ = sys::ptrace_resume(resume as _, thread, deliver);
        None
    }

    fn block_signals_if_interrupted(&mut self, thread: Pid) {
        if self.blocked.contains_key(&thread) || !was_waiting_for_broker(thread) {
            return;
        }
        let mut own_mask = 0;
        if sys::ptrace_mask(libc::PTRACE_GETSIGMASK as _, thread, &mut own_mask).is_ok()
            && sys::ptrace_mask(libc::PTRACE_SETSIGMASK as _, thread, &mut { u64::MAX }).is_ok()
        {
            self.blocked.insert(thread, SavedMask { own_mask, call_has_begun: false });
        }
    }

    fn advance(&mut self, thread: Pid) {
        let Some(saved) = self.blocked.get_mut(&thread) else { return };
        if std::mem::replace(&mut saved.call_has_begun, true) {
            let _ = sys::ptrace_mask(libc::PTRACE_SETSIGMASK as _, thread, &mut saved.own_mask);
            self.blocked.remove(&thread);
        }
    }

    /// A thread that executes a program takes over its leader's number.
    fn follow_exec(&mut self, leader: Pid) {
        let former = ptrace::getevent(leader).map_or(leader, |id| Pid::from_raw(id as i32));
        let saved = self.blocked.remove(&former);
        self.blocked.remove(&leader);
        self.blocked.extend(saved.map(|saved| (leader, saved)));
    }
}

fn was_waiting_for_broker(thread: Pid) -> bool {
    let Some((number, [first, second])) = interrupted_call(thread) else { return false };
    let Some((_, row)) = calls::look_up(number) else { return false };
    match row.decode.map(|decode| decode(Arguments([first, second, 0, 0, 0, 0]))) {
        // Opening a FIFO blocks, so its caller expects a signal to interrupt it.
        Some(Request::File(FileRequest::Open { at, .. })) => !names_a_fifo(thread, at),
        _ => row.defers_signals,
    }
}

fn names_a_fifo(thread: Pid, PathPointer { base, address }: PathPointer) -> bool {
    let Ok(path) = memory::read_path(thread.as_raw(), address) else { return false };
    // These paths would lead to the keeper's own files, so they are redirected to the thread's.
    let own = [
        ("/dev/fd", "fd"),
        ("/dev/stdin", "fd/0"),
        ("/dev/stdout", "fd/1"),
        ("/dev/stderr", "fd/2"),
        ("/proc/self", "."),
    ];
    let callers = |(start, entry): (&str, &str)| {
        let rest = path.strip_prefix(start).ok()?;
        Some(Path::new(&format!("/proc/{thread}/{entry}")).join(rest).components().collect())
    };
    let path: PathBuf = own.into_iter().find_map(callers).unwrap_or(path);
    let base = match base {
        libc::AT_FDCWD => format!("/proc/{thread}/cwd"),
        fd => format!("/proc/{thread}/fd/{fd}"),
    };
    PathBuf::from(base).join(path).metadata().is_ok_and(|status| status.file_type().is_fifo())
}

/// The number and first arguments of the call that a signal has just cut short.
#[cfg(target_arch = "x86_64")]
fn interrupted_call(thread: Pid) -> Option<(u64, [u64; 2])> {
    const ERESTARTSYS: i64 = 512;
    let registers = ptrace::getregs(thread).ok()?;
    (registers.rax as i64 == -ERESTARTSYS)
        .then_some((registers.orig_rax, [registers.rdi, registers.rsi]))
}

/// Here the kernel has already wound the thread back to the instruction that makes the call.
#[cfg(target_arch = "aarch64")]
fn interrupted_call(thread: Pid) -> Option<(u64, [u64; 2])> {
    const SVC_0: u32 = 0xd400_0001;
    let registers = ptrace::getregs(thread).ok()?;
    let instruction = ptrace::read(thread, registers.pc as ptrace::AddressType).ok()? as u32;
    (instruction == SVC_0).then_some((registers.regs[8], [registers.regs[0], registers.regs[1]]))
}
