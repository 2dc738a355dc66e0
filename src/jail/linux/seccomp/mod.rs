//! The system call filter: what is allowed, what is refused, and what goes to the broker.

mod bpf;
mod rules;
#[cfg(test)]
mod tests;

use std::os::fd::OwnedFd;

use nix::errno::Errno;

use super::host::BrokerKind;
use super::plan::Plan;
use super::sys;
use rules::Setting;
pub use rules::{FS_IOC_FSSETXATTR, Interruption, NESTING_PRCTL};

/// A machine's numbering of its system calls.
#[derive(Clone, Copy)]
struct Architecture {
    audit_id: u32,
    last: usize,
    name_of: fn(usize) -> Option<&'static str>,
}

#[cfg(any(test, target_arch = "x86_64"))]
const X86_64: Architecture = Architecture {
    audit_id: 0xc000_003e,
    last: syscalls::x86_64::Sysno::last().id() as usize,
    name_of: |number| syscalls::x86_64::Sysno::new(number).map(|call| call.name()),
};

#[cfg(any(test, target_arch = "aarch64"))]
const AARCH64: Architecture = Architecture {
    audit_id: 0xc000_00b7,
    last: syscalls::aarch64::Sysno::last().id() as usize,
    name_of: |number| syscalls::aarch64::Sysno::new(number).map(|call| call.name()),
};

#[cfg(target_arch = "x86_64")]
const NATIVE: Architecture = X86_64;
#[cfg(target_arch = "aarch64")]
const NATIVE: Architecture = AARCH64;

pub fn call_name(number: u64) -> &'static str {
    (NATIVE.name_of)(number as usize).unwrap_or_default()
}

pub fn interruption(number: u64) -> Interruption {
    rules::interruption(call_name(number))
}

fn program(architecture: Architecture, setting: Setting, broker: u32) -> Vec<bpf::Instruction> {
    let rule = |number| (architecture.name_of)(number).and_then(|name| rules::rule(name, setting));
    let unknown = || bpf::Action::Fail(libc::ENOSYS).into();
    let rules = (0..=architecture.last).map(|number| rule(number).unwrap_or_else(unknown));
    bpf::compile(architecture.audit_id, rules, broker)
}

/// Filters this process and its descendants. Returns the listener, if the jail has its own broker.
pub fn install(plan: &Plan) -> nix::Result<Option<OwnedFd>> {
    let setting = Setting {
        abi: plan.host.abi(),
        namespaces: plan.namespaces,
        brokered: !matches!(plan.host.broker, BrokerKind::Missing(_)),
        limits_open_files: plan.limits().open_files.is_some(),
        watches_inputs: plan.job.inputs.is_some(),
    };
    let listens = plan.host.broker == BrokerKind::Own;
    // Inside another jail, that one's filter still sends these calls to its broker.
    let broker = if listens { libc::SECCOMP_RET_USER_NOTIF } else { libc::SECCOMP_RET_ALLOW };
    let mut code = program(NATIVE, setting, broker);
    let filter = libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() };
    let listener =
        libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    let flags = if listens { listener } else { 0 };
    // SAFETY: `filter` points at `code`, which outlives the call; with `listener` it returns a descriptor.
    unsafe {
        let result =
            libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &filter);
        if listens { sys::new_fd(result).map(Some) } else { Errno::result(result).map(|_| None) }
    }
}
