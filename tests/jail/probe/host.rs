//! What this host allows, and imitations of hosts that allow less.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

use nix::mount::{MsFlags, mount};
use nix::sched::CloneFlags;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

/// Succeeds where an unprivileged process gets namespaces that it can mount in.
pub fn unshare() -> io::Result<()> {
    let uid = nix::unistd::geteuid();
    nix::sched::unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS)?;
    fs::write("/proc/self/uid_map", format!("{uid} {uid} 1"))?;
    Ok(mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)?)
}

pub fn imitate(kind: &str, program: &str, arguments: &[&str]) -> io::Result<()> {
    use libc::*;
    let mounts = [SYS_mount, SYS_pivot_root, SYS_open_tree, SYS_move_mount, SYS_fsopen];
    match kind {
        // Docker's default filter.
        "docker" => {
            refuse(&mounts, &[], EPERM);
            refuse(&[SYS_unshare, SYS_setns, SYS_pidfd_getfd], &[], EPERM);
            refuse(&[SYS_clone], &[CLONE_NEWUSER, CLONE_NEWNS, CLONE_NEWPID, CLONE_NEWNET], EPERM);
            refuse(&[SYS_clone3], &[], ENOSYS);
        }
        // Ubuntu 24.04 hands out namespaces and then refuses their use.
        "ubuntu" => refuse(&mounts, &[], EACCES),
        "no-landlock" => refuse(&[SYS_landlock_create_ruleset], &[], ENOSYS),
        "wsl-mirrored" => return run_under_a_listener(program, arguments),
        _ => panic!("unknown host {kind}"),
    }
    panic!("{program}: {}", Command::new(program).args(arguments).exec())
}

/// The listener is never notified, but lives for as long as the program does.
fn run_under_a_listener(program: &str, arguments: &[&str]) -> io::Result<()> {
    use libc::*;
    let mut allow = sock_filter { code: BPF_RET as u16, jt: 0, jf: 0, k: SECCOMP_RET_ALLOW };
    let filter = sock_fprog { len: 1, filter: &mut allow };
    nix::sys::prctl::set_no_new_privs().unwrap();
    // SAFETY: the filter and its one instruction outlive the call.
    let listener = unsafe {
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &filter)
    };
    assert!(listener >= 0, "{}", io::Error::last_os_error());
    std::process::exit(Command::new(program).args(arguments).status()?.code().unwrap())
}

/// Refuses `calls` when their first argument has one of `flags`, or always if there are none.
fn refuse(calls: &[i64], flags: &[i32], errno: i32) {
    let has_flag = |&flag: &i32| {
        let test = SeccompCmpOp::MaskedEq(flag as u64);
        let condition = SeccompCondition::new(0, SeccompCmpArgLen::Dword, test, flag as u64);
        SeccompRule::new(vec![condition.unwrap()]).unwrap()
    };
    let rules = calls.iter().map(|&call| (call, flags.iter().map(has_flag).collect())).collect();
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let refusal = SeccompAction::Errno(errno as u32);
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, architecture).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}
