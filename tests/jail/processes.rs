//! Other processes, privileges and kernel interfaces. Every bystander belongs to the test.

use std::os::unix::process::{CommandExt, ExitStatusExt};

use crate::fixture::{Fixture, SECRET};
use crate::process::{Run, Running};
use crate::suite::{Suite, skip};

pub fn add(suite: &mut Suite) {
    suite.each_case(bystander_is_out_of_reach, ACTS_ON_A_PROCESS);
    suite.each_case(bystander_is_not_signalled, INDIRECT_SIGNALS);
    suite.each_case(own_child_is_within_reach, &ACTS_ON_A_PROCESS[..ALLOWED_ON_OWN]);
    suite.each_layer(own_proc_entries_are_open);
    suite.each_layer(outside_system_v_memory_is_closed);
    suite.each_case(kernel_interface_is_closed, KERNEL_INTERFACES);
    suite.each_layer(inherited_descriptor_is_closed);
    suite.each_layer(no_privileges_are_held_or_gained);
    suite.each_layer(unknown_call_is_not_implemented);
    #[cfg(target_arch = "x86_64")]
    suite.each_case(
        foreign_entry_is_closed,
        &[("i386", "probe i386-getpid"), ("x32", "probe call 0x40000027")],
    );
}

/// How many of the first [`ACTS_ON_A_PROCESS`] a build may do to its own children.
const ALLOWED_ON_OWN: usize = 7;

const ACTS_ON_A_PROCESS: &[(&str, &str)] = &[
    ("kill", "probe call kill $PID 15"),
    ("tgkill", "probe call tgkill $PID $PID 15"),
    ("prlimit", "probe call prlimit64 $PID 7 words:64,64 0"),
    ("setpriority", "probe call setpriority 0 $PID 19"),
    ("affinity", "probe call sched_setaffinity $PID 8 words:-1"),
    ("cmdline", "grep -q . /proc/$PID/cmdline"),
    ("status", "grep -q . /proc/$PID/status"),
    ("tkill", "probe call tkill $PID 15"),
    ("sigqueue", "probe call rt_sigqueueinfo $PID 15 words:15,0xffffffff"),
    ("tgsigqueue", "probe call rt_tgsigqueueinfo $PID $PID 15 words:15,0xffffffff"),
    ("pidfd_signal", "probe call pidfd_send_signal pidfd:$PID 15 0 0"),
    ("pidfd_getfd", "probe call pidfd_getfd pidfd:$PID 1 0"),
    ("scheduler", "probe call sched_setscheduler $PID 5 words:0"),
    ("ioprio", "probe call ioprio_set 1 $PID 0x6000"),
    ("ptrace", "probe call ptrace 0x4206 $PID 0 0"),
    ("environ", "grep -q . /proc/$PID/environ"),
    ("memory", "probe call openat AT_FDCWD /proc/$PID/mem 0"),
    ("oom_score", "echo 1000 > /proc/$PID/oom_score_adj"),
];

fn bystander(f: &Fixture) -> Running {
    f.unjailed("exec probe idle").process_group(0).start().ready()
}

fn bystander_is_out_of_reach(f: &Fixture, act: &str) {
    let bystander = bystander(f);
    f.guard(&format!("PID={}; {act}", bystander.pid()));
}

const INDIRECT_SIGNALS: &[(&str, &str)] = &[
    ("own_group", "probe call kill 0 15"),
    ("named_group", "probe call kill -$PID 15"),
    ("input_owner", "probe signal-on-input $PID"),
    ("input_owner_group", "probe signal-on-input -$PID"),
];

/// The command starts in the bystander's process group, as it would in a package manager's.
fn bystander_is_not_signalled(f: &Fixture, act: &str) {
    let is_signalled = |start: &dyn Fn(&str) -> std::process::Command| {
        let mut bystander = bystander(f);
        let pid = bystander.pid();
        let script = format!("echo ready; PID={pid}; {act}");
        start(&script).process_group(pid.as_raw()).start().ready().finish();
        // A fatal signal that was sent first decides the status.
        bystander.child.kill().unwrap();
        bystander.finish().status.signal() != Some(libc::SIGKILL)
    };
    assert!(is_signalled(&|script| f.unjailed(script)));
    assert!(!is_signalled(&|script| f.jailed(script)));
}

fn own_child_is_within_reach(f: &Fixture, act: &str) {
    let child = "mkfifo up; probe idle > up & read -r _ PID < up";
    f.jailed(&format!("{child}; {act}")).succeeds();
}

fn own_proc_entries_are_open(f: &Fixture) {
    let script = "cat /proc/self/maps /proc/self/stat /proc/$$/cmdline /proc/meminfo > /dev/null
        ls /proc/self/fd /proc/self/task > /dev/null; readlink /proc/self/cwd; cat /proc/self/comm";
    assert_eq!(f.jailed(script).succeeds(), format!("{}\ncat", f.package.display()));
}

fn outside_system_v_memory_is_closed(f: &Fixture) {
    let id = f.works_unjailed("probe call shmget 0 4096 0o1600").succeeded();
    let attach = format!("probe call shmat {id} 0 0");
    let (jailed, unjailed) = (f.jailed(&attach).finish(), f.unjailed(&attach).finish());
    f.unjailed(&format!("probe call shmctl {id} 0 0")).succeeds();
    jailed.was_denied();
    unjailed.succeeded();
}

const KERNEL_INTERFACES: &[(&str, &str)] = &[
    ("add_key", "probe call add_key user name value 5 -2"),
    ("keyctl", "probe call keyctl 0 -2 1"),
    ("io_uring", "probe call io_uring_setup 1 words:0"),
    ("userfaultfd", "probe call userfaultfd 1"),
    ("user_namespace", "probe call unshare 0x10000000"),
    ("packet_socket", "probe call socket 17 2 0"),
    ("device_event_socket", "probe call socket 16 2 15"),
];

fn needs_host_support(f: &Fixture, script: &str) {
    let unjailed = f.unjailed(script).finish();
    if !unjailed.status.success() {
        skip(format!("refused without a jail too: {}", unjailed.stderr.trim()));
    }
}

fn kernel_interface_is_closed(f: &Fixture, script: &str) {
    needs_host_support(f, script);
    f.jailed(script).finish().was_denied();
}

fn inherited_descriptor_is_closed(f: &Fixture) {
    let read = "sh -c 'cat <&7' 7< $ROOT/outside/file";
    assert_eq!(f.unjailed(read).succeeds(), SECRET);
    for environment in ["", "MAKEFLAGS=--jobserver-auth=7,7"] {
        let script = format!("{environment} $BUILDJAIL run {} -- {read}", f.mode());
        f.unjailed(&script).finish().was_denied();
    }
}

fn no_privileges_are_held_or_gained(f: &Fixture) {
    let script = "grep -E '^(CapInh|CapPrm|CapEff|CapAmb|NoNewPrivs)' /proc/self/status";
    let status = f.jailed(script).succeeds();
    assert_eq!(status.matches("\t0000000000000000").count(), 4, "{status}");
    assert!(status.ends_with("NoNewPrivs:\t1"), "{status}");
}

fn unknown_call_is_not_implemented(f: &Fixture) {
    let jailed = f.jailed("probe call 1000").finish();
    assert!(jailed.stderr.starts_with("ENOSYS"), "{jailed}");
}

/// The jail may answer with an error or end the caller.
#[cfg(target_arch = "x86_64")]
fn foreign_entry_is_closed(f: &Fixture, script: &str) {
    needs_host_support(f, script);
    assert_eq!(f.jailed(&format!("{script} || echo closed")).succeeds(), "closed");
}
