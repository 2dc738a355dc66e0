//! The keeper traces the jail, where the host allows it, for two things that nothing else gives.
//!
//! The kernel kills every traced process if the keeper dies. And a signal that arrives while a call
//! waits for the broker would fail it with `EINTR`, which no caller of `chmod` or `open` expects:
//! the tracer holds such a signal back until the call is done. No promise rests on this alone.

use std::collections::HashMap;
use std::ffi::c_uint;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sys::ptrace::{self, Options};
use nix::unistd::Pid;

use super::broker::memory;
use super::seccomp::{self, Interruption};

const SYSCALL_STOP: i32 = libc::SIGTRAP | 0x80;

#[derive(Default)]
pub struct Tracer {
    /// The threads that are repeating a call with every signal blocked.
    shielded: HashMap<Pid, Shield>,
}

struct Shield {
    own_mask: u64,
    call_has_begun: bool,
}

impl Tracer {
    pub fn seize(command: Pid) -> nix::Result<Self> {
        let descendants = Options::PTRACE_O_TRACEFORK
            | Options::PTRACE_O_TRACEVFORK
            | Options::PTRACE_O_TRACECLONE;
        let others = Options::PTRACE_O_EXITKILL
            | Options::PTRACE_O_TRACESYSGOOD
            | Options::PTRACE_O_TRACEEXEC;
        ptrace::seize(command, descendants | others).map(|()| Self::default())
    }

    /// Lets a thread go on from what `status` reports. Returns the signal, if job control stopped it.
    pub fn handle(&mut self, thread: Pid, status: i32) -> Option<i32> {
        if !libc::WIFSTOPPED(status) {
            self.shielded.remove(&thread);
            return None;
        }
        let mut deliver = 0;
        match (status >> 16, libc::WSTOPSIG(status)) {
            (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => {
                let _ = request(libc::PTRACE_LISTEN as _, thread, 0, 0);
                return Some(signal);
            }
            (libc::PTRACE_EVENT_EXEC, _) => self.follow_exec(thread),
            (0, SYSCALL_STOP) => self.advance(thread),
            (0, signal) => {
                // Passing on a signal that is now blocked puts it back in the queue, details and all.
                self.shield_if_interrupted(thread);
                deliver = signal as usize;
            }
            _ => {}
        }
        let resume = if self.shielded.contains_key(&thread) {
            libc::PTRACE_SYSCALL
        } else {
            libc::PTRACE_CONT
        };
        let _ = request(resume as _, thread, 0, deliver);
        None
    }

    fn shield_if_interrupted(&mut self, thread: Pid) {
        if self.shielded.contains_key(&thread) || !was_waiting_for_broker(thread) {
            return;
        }
        let mut own_mask = 0;
        if exchange_mask(libc::PTRACE_GETSIGMASK as _, thread, &mut own_mask).is_ok()
            && exchange_mask(libc::PTRACE_SETSIGMASK as _, thread, &mut { u64::MAX }).is_ok()
        {
            self.shielded.insert(thread, Shield { own_mask, call_has_begun: false });
        }
    }

    fn advance(&mut self, thread: Pid) {
        let Some(shield) = self.shielded.get_mut(&thread) else { return };
        if std::mem::replace(&mut shield.call_has_begun, true) {
            let _ = exchange_mask(libc::PTRACE_SETSIGMASK as _, thread, &mut shield.own_mask);
            self.shielded.remove(&thread);
        }
    }

    /// A thread that executes a program takes over its leader's number.
    fn follow_exec(&mut self, leader: Pid) {
        let former = ptrace::getevent(leader).map_or(leader, |id| Pid::from_raw(id as i32));
        let shield = self.shielded.remove(&former);
        self.shielded.remove(&leader);
        self.shielded.extend(shield.map(|shield| (leader, shield)));
    }
}

fn was_waiting_for_broker(thread: Pid) -> bool {
    let Some((number, arguments)) = interrupted_call(thread) else { return false };
    match seccomp::interruption(number) {
        Interruption::Expected => false,
        Interruption::Never => true,
        Interruption::IfFifo { base, path } => {
            let base = base.map_or(libc::AT_FDCWD, |index| arguments[index] as i32);
            !names_a_fifo(thread, base, arguments[path])
        }
    }
}

fn names_a_fifo(thread: Pid, base: i32, address: u64) -> bool {
    let Ok(path) = memory::read_path(thread.as_raw(), address) else { return false };
    // These would be the keeper's own.
    let own = [
        ("/dev/fd", "fd"),
        ("/dev/stdin", "fd/0"),
        ("/dev/stdout", "fd/1"),
        ("/dev/stderr", "fd/2"),
        ("/proc/self", "."),
    ];
    let callers = |(start, entry): (&str, &str)| {
        Some(
            Path::new(&format!("/proc/{thread}/{entry}"))
                .join(path.strip_prefix(start).ok()?)
                .components()
                .collect(),
        )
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

fn exchange_mask(kind: c_uint, thread: Pid, mask: &mut u64) -> nix::Result<()> {
    request(kind, thread, size_of::<u64>(), std::ptr::from_mut(mask) as usize)
}

fn request(kind: c_uint, thread: Pid, address: usize, data: usize) -> nix::Result<()> {
    // SAFETY: the only pointer that this file passes is to a live mask, together with its size.
    Errno::result(unsafe { libc::syscall(libc::SYS_ptrace, kind, thread.as_raw(), address, data) })
        .map(drop)
}
