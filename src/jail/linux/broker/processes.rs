//! Calls aimed at a process by number. The number is in a register, so the kernel may make the call.

use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::call::Call;
use super::listener::Reply;
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::jail::linux::sys;

impl Broker {
    pub fn process_call(&self, call: &Call) -> Option<Answer> {
        const PRIO_PROCESS: i32 = 0;
        const IOPRIO_WHO_PROCESS: i32 = 1;
        Some(match call.name {
            "kill" if call.int(0) <= 0 => self.signal_many(call),
            "kill" | "tkill" | "tgkill" | "rt_sigqueueinfo" | "rt_tgsigqueueinfo"
            | "pidfd_open" | "prlimit64" | "sched_setparam" | "sched_setscheduler"
            | "sched_setattr" | "sched_setaffinity" => self.aim_at(call, call.int(0)),
            "setpriority" if call.int(0) == PRIO_PROCESS => self.aim_at(call, call.int(1)),
            "ioprio_set" if call.int(0) == IOPRIO_WHO_PROCESS => self.aim_at(call, call.int(1)),
            // A group or a user takes in processes outside the jail.
            "setpriority" | "ioprio_set" => Err(Errno::EPERM),
            "fcntl" if call.int(2) < 0 => Err(Errno::EPERM),
            "fcntl" => self.aim_at(call, call.int(2)),
            _ => return None,
        })
    }

    fn aim_at(&self, call: &Call, pid: i32) -> Answer {
        // For these the kernel has an error, or takes the caller itself.
        if pid <= 0 || self.view.is_member(call, pid)? {
            return Ok(Reply::Continue);
        }
        Err(self.deny(
            DenialKind::Other,
            format!("{} on a process outside the jail", call.name),
            Errno::EPERM,
        ))
    }

    /// The command shares its process group with its caller, so only the jail's part of one is signalled.
    fn signal_many(&self, call: &Call) -> Answer {
        let proc = &self.view.jail_proc;
        let group_of = |pid| proc.lineage(pid).map(|lineage| lineage.group);
        let (caller, _) = self.view.identity(call)?;
        let group = if call.int(0) == 0 { group_of(caller) } else { call.int(0).checked_neg() };
        let mut targets: Vec<i32> = self.view.members(call).collect();
        targets
            .retain(|&pid| if call.int(0) == -1 { pid != caller } else { group_of(pid) == group });
        let mut answer = Err(Errno::ESRCH);
        for pid in targets {
            // Once it is open, the number cannot pass to another process unnoticed.
            let Ok(process) = proc.open(&pid.to_string(), OFlag::O_DIRECTORY) else { continue };
            if self.view.is_member(call, pid) == Ok(true) {
                answer = answer
                    .or(sys::pidfd_send_signal(process.as_fd(), call.int(1)).map(|()| Reply::DONE));
            }
        }
        answer
    }
}
