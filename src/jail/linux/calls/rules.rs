//! The filter rules that are too long for a row of the table.

use libc::{EINVAL, ENOSYS, ENOTTY, EPERM};

use super::bpf::Action::{Allow, Broker, Fail};
use super::bpf::Rule;
use super::bpf::Test::{self, Bits, Is};

/// The `prctl` by which a buildjail inside a jail talks to the broker ("jail" in ASCII).
pub const NESTING_PRCTL: u32 = 0x6a61_696c;
pub const FS_IOC_FSSETXATTR: u32 = 0x401c_5820;
const FS_IOC_FSGETXATTR: u32 = 0x801c_581f;
const FS_IOC_FIEMAP: u32 = 0xc020_660b;
const F_SETOWN_EX: u32 = 15;
const F_SET_RW_HINT: u32 = 1036;

#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub abi: u32,
    pub namespaces: bool,
    pub brokered: bool,
    pub limits_open_files: bool,
    /// The limit on open files leaves room for [`super::DATAGRAM_NUMBERS`].
    pub has_datagram_numbers: bool,
    /// The build cache wants to know of every path that is asked about.
    pub watches_inputs: bool,
}

impl Setting {
    pub fn landlock_scopes_signals(self) -> bool {
        self.abi >= 6
    }
}

pub fn has(argument: u8, flag: i32) -> Test {
    Bits(argument, flag as u32, flag as u32)
}

pub fn only_if(is_safe: bool) -> Rule {
    Rule::from(if is_safe { Allow } else { Fail(ENOSYS) })
}

pub fn broker_if(is_needed: bool) -> Rule {
    Rule::from(if is_needed { Broker } else { Allow })
}

/// A probe may be the only sign that a program wanted a file which the jail withholds.
pub fn probe(_: Setting) -> Rule {
    Broker.into()
}

/// With `AT_EMPTY_PATH` in the argument at `flags`, the call is about an open file.
pub fn probe_at(setting: Setting, flags: u8) -> Rule {
    let rule = probe(setting);
    if rule.otherwise == Allow {
        rule
    } else {
        rule.unless([has(flags, libc::AT_EMPTY_PATH)], Allow)
    }
}

pub fn without_flags(flags: i32) -> Rule {
    Rule::from(Fail(EPERM)).unless([Bits(0, flags as u32, 0)], Allow)
}

pub fn fcntl(setting: Setting) -> Rule {
    let command = |command: i32| Is(1, command as u32);
    // These hold up, watch or mark files that the jail can only read.
    let rule = Rule::from(Allow)
        .unless([command(libc::F_SETLEASE)], Fail(EINVAL))
        .unless([command(libc::F_NOTIFY)], Fail(EINVAL))
        .unless([Is(1, F_SET_RW_HINT)], Fail(EINVAL));
    if setting.landlock_scopes_signals() {
        return rule;
    }
    // A file signals its owner, and an asynchronous terminal signals its foreground group.
    let asynchronous = libc::O_ASYNC as u32;
    rule.unless([command(libc::F_SETOWN)], Broker)
        .unless([Is(1, F_SETOWN_EX)], Fail(EPERM))
        .unless([command(libc::F_SETFL), Bits(2, asynchronous, asynchronous)], Fail(EPERM))
}

/// An allowlist: file systems have many requests that change a file through a read-only descriptor.
pub fn ioctl(setting: Setting) -> Rule {
    use libc::{TIOCCONS, TIOCEXCL, TIOCLINUX, TIOCSETD, TIOCSTI, TIOCVHANGUP};
    let terminal_abuses = [TIOCSTI, TIOCLINUX, TIOCCONS, TIOCSETD, TIOCVHANGUP, TIOCEXCL];
    let mut rule = Rule::from(Fail(ENOTTY));
    for request in terminal_abuses {
        rule = rule.unless([Is(1, request as u32)], Fail(EPERM));
    }
    if !setting.landlock_scopes_signals() {
        rule = rule.unless([Is(1, libc::FIOASYNC as u32)], Fail(EPERM));
    }
    if !setting.namespaces {
        // Callers fall back to opening the terminal by name, which the broker does for them.
        rule = rule.unless([Is(1, libc::TIOCGPTPEER as u32)], Fail(EPERM));
    }
    for request in [libc::FS_IOC_SETFLAGS as u32, FS_IOC_FSSETXATTR] {
        rule = rule.unless([Is(1, request)], Broker);
    }
    let harmless = [
        libc::FS_IOC_GETFLAGS as u32,
        FS_IOC_FSGETXATTR,
        FS_IOC_FIEMAP,
        // A clone needs its destination open for writing.
        libc::FICLONE as u32,
        libc::FICLONERANGE as u32,
    ];
    for request in harmless {
        rule = rule.unless([Is(1, request)], Allow);
    }
    const TYPE: u32 = 0xff00;
    const TERMINALS: u32 = 0x5400;
    const SOCKETS: u32 = 0x8900;
    rule.unless([Bits(1, TYPE, TERMINALS)], Allow)
        // The first few socket requests set the process to be signalled.
        .unless([Bits(1, !0x3, SOCKETS)], Fail(EPERM))
        .unless([Bits(1, !0xff, SOCKETS)], Allow)
}
