//! The rule for each system call, by name. A call that is not named here gets `ENOSYS`.

use libc::{EACCES, EAFNOSUPPORT, EBUSY, EINVAL, ENOSYS, ENOTTY, EOPNOTSUPP, EPERM};

use super::bpf::Action::{self, Allow, Broker, Fail};
use super::bpf::Rule;
use super::bpf::Test::{Bits, Is, Null};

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
    /// The build cache wants to know of every path that is asked about.
    pub watches_inputs: bool,
}

impl Setting {
    fn landlock_scopes_signals(self) -> bool {
        self.abi >= 6
    }
}

pub fn rule(name: &str, setting: Setting) -> Option<Rule> {
    let brokered = || brokered_rule(name, setting);
    plain_action(name, setting)
        .map(Rule::from)
        .or_else(brokered)
        .or_else(|| rule_by_argument(name, setting))
}

/// Whether a program must expect `EINTR` from a call anyway.
pub enum Interruption {
    Expected,
    Never,
    /// Only when it opens a FIFO. Holds the positions of the arguments that name the file.
    IfFifo {
        base: Option<usize>,
        path: usize,
    },
}

pub fn interruption(name: &str) -> Interruption {
    let strictest = Setting {
        abi: 0,
        namespaces: false,
        brokered: true,
        limits_open_files: true,
        watches_inputs: true,
    };
    match name {
        "open" | "creat" => Interruption::IfFifo { base: None, path: 0 },
        "openat" => Interruption::IfFifo { base: Some(0), path: 1 },
        _ if brokered_rule(name, strictest).is_some() => Interruption::Never,
        _ => Interruption::Expected,
    }
}

#[rustfmt::skip]
fn plain_action(name: &str, setting: Setting) -> Option<Action> {
    Some(match name {
        // Descriptors that the process already holds.
        "read" | "write" | "close" | "close_range" | "lseek" | "pread64" | "pwrite64" | "readv"
        | "writev" | "preadv" | "pwritev" | "preadv2" | "pwritev2" | "sendfile" | "splice" | "tee"
        | "vmsplice" | "copy_file_range" | "dup2" | "dup3" | "flock"
        | "fsync" | "fdatasync" | "sync" | "syncfs" | "sync_file_range" | "ftruncate" | "fallocate"
        | "fadvise64" | "readahead" | "cachestat" | "getdents" | "getdents64" | "fchdir" | "fstat"
        | "fstatfs" | "memfd_create" | "io_setup" | "io_destroy" | "io_getevents" | "io_pgetevents"
        | "io_submit" | "io_cancel" | "accept" | "accept4" | "recvmmsg"
        | "shutdown" | "getpeername" | "getsockopt"
        // Facts about a path, not its content.
        | "statfs" | "getcwd" | "getxattr" | "lgetxattr" | "fgetxattr"
        | "getxattrat" | "listxattr" | "llistxattr" | "flistxattr" | "listxattrat" | "file_getattr"
        // Waiting.
        | "poll" | "ppoll" | "select" | "pselect6" | "epoll_create" | "epoll_create1" | "epoll_ctl"
        | "epoll_wait" | "epoll_pwait" | "epoll_pwait2" | "eventfd" | "eventfd2" | "signalfd"
        | "signalfd4" | "inotify_rm_watch" | "futex" | "futex_waitv" | "futex_wake" | "futex_wait"
        | "futex_requeue" | "pause" | "nanosleep" | "clock_nanosleep" | "wait4" | "waitid"
        | "sched_yield" | "restart_syscall"
        // Its own memory.
        | "brk" | "mmap" | "munmap" | "mremap" | "mprotect" | "msync" | "mincore" | "madvise"
        | "mlock" | "mlock2" | "munlock" | "mlockall" | "munlockall" | "mseal" | "membarrier"
        | "remap_file_pages" | "mbind" | "set_mempolicy" | "get_mempolicy" | "map_shadow_stack"
        | "set_mempolicy_home_node" | "pkey_mprotect" | "pkey_alloc" | "pkey_free"
        // Time.
        | "time" | "times" | "gettimeofday" | "clock_gettime" | "clock_getres" | "alarm"
        | "getitimer" | "setitimer" | "timer_create" | "timer_settime" | "timer_gettime"
        | "timer_getoverrun" | "timer_delete" | "timerfd_create" | "timerfd_settime"
        | "timerfd_gettime"
        // Its own process. With no capabilities, the id calls can only set what it has.
        | "fork" | "vfork" | "exit" | "exit_group" | "rt_sigaction" | "rt_sigprocmask"
        | "rt_sigreturn" | "rt_sigpending" | "rt_sigtimedwait" | "rt_sigsuspend" | "sigaltstack"
        | "getpid" | "getppid" | "gettid" | "getpgrp" | "getpgid" | "getsid" | "setpgid" | "setsid"
        | "getuid" | "geteuid" | "getresuid" | "getgid" | "getegid" | "getresgid" | "getgroups"
        | "setuid" | "setreuid" | "setresuid" | "setfsuid" | "setgid" | "setregid" | "setresgid"
        | "setfsgid" | "setgroups" | "capget" | "capset" | "umask" | "getrlimit" | "setrlimit"
        | "getrusage" | "getpriority" | "ioprio_get" | "sched_getparam" | "sched_getscheduler"
        | "sched_getattr" | "sched_getaffinity" | "sched_get_priority_max"
        | "sched_get_priority_min" | "sched_rr_get_interval" | "arch_prctl" | "personality"
        | "set_tid_address" | "set_robust_list" | "set_thread_area" | "get_thread_area" | "rseq"
        | "landlock_create_ruleset" | "landlock_add_rule" | "landlock_restrict_self"
        | "uname" | "sysinfo" | "getcpu" | "getrandom" | "uprobe" | "uretprobe" => Allow,

        // These are shared with the whole host, unless the jail has an IPC namespace.
        "shmget" | "shmat" | "shmctl" | "shmdt" | "semget" | "semop" | "semtimedop" | "semctl"
        | "msgget" | "msgsnd" | "msgrcv" | "msgctl" | "mq_open" | "mq_unlink" | "mq_timedsend"
        | "mq_timedreceive" | "mq_notify" | "mq_getsetattr" => {
            if setting.namespaces { Allow } else { Fail(ENOSYS) }
        }

        // The filter cannot see what a pidfd stands for. Callers fall back to `kill`.
        "pidfd_send_signal" => if setting.landlock_scopes_signals() { Allow } else { Fail(ENOSYS) },

        // Other processes' insides, the kernel's, mounts and the clock.
        "ptrace" | "process_vm_readv" | "process_vm_writev" | "process_madvise" | "process_mrelease"
        | "pidfd_getfd" | "kcmp" | "migrate_pages" | "move_pages" | "get_robust_list"
        | "perf_event_open" | "bpf" | "userfaultfd" | "add_key" | "request_key" | "keyctl" | "syslog"
        | "fanotify_init" | "fanotify_mark" | "open_by_handle_at" | "setns" | "chroot" | "pivot_root"
        | "mount" | "umount2" | "open_tree" | "open_tree_attr" | "move_mount" | "fsopen" | "fsconfig"
        | "fsmount" | "fspick" | "mount_setattr" | "quotactl" | "quotactl_fd" | "acct" | "swapon"
        | "swapoff" | "reboot" | "kexec_load" | "kexec_file_load" | "init_module" | "finit_module"
        | "delete_module" | "sethostname" | "setdomainname" | "settimeofday" | "clock_settime"
        | "adjtimex" | "clock_adjtime" | "iopl" | "ioperm" | "modify_ldt" | "vhangup"
        | "lsm_set_self_attr" => Fail(EPERM),

        // These keep their arguments where no filter can see them. Callers fall back on `ENOSYS`.
        "io_uring_setup" | "io_uring_enter" | "io_uring_register" | "clone3" | "openat2"
        // These are optional, or long gone from the kernel.
        | "name_to_handle_at" | "memfd_secret" | "statmount" | "listmount" | "lsm_get_self_attr"
        | "lsm_list_modules" | "uselib" | "ustat" | "sysfs" | "_sysctl" | "create_module"
        | "get_kernel_syms" | "query_module" | "nfsservctl" | "getpmsg" | "putpmsg" | "afs_syscall"
        | "tuxcall" | "security" | "vserver" | "lookup_dcookie" | "epoll_ctl_old"
        | "epoll_wait_old" => Fail(ENOSYS),

        _ => return None,
    })
}

/// The calls that exist for the broker to answer, and that do not otherwise wait.
#[rustfmt::skip]
fn brokered_rule(name: &str, setting: Setting) -> Option<Rule> {
    let broker = Rule::from(Broker);
    let broker_if = |needed: bool| Rule::from(if needed { Broker } else { Allow });
    let watches_probes = setting.namespaces || setting.watches_inputs;
    Some(match name {
        "chmod" | "fchmod" | "fchmodat" | "fchmodat2" | "chown" | "lchown" | "fchown" | "fchownat"
        | "utime" | "utimes" | "futimesat" | "utimensat" | "setxattr" | "lsetxattr" | "fsetxattr"
        | "setxattrat" | "removexattr" | "lremovexattr" | "fremovexattr" | "removexattrat"
        | "file_setattr" | "truncate"
        | "open" | "openat" | "creat" | "mkdir" | "mkdirat" | "mknod" | "mknodat" | "link" | "linkat"
        | "unlink" | "unlinkat" | "rename" | "renameat"
        | "rmdir" | "symlink" | "symlinkat" | "execve" | "execveat"
        | "inotify_init" | "inotify_init1" | "inotify_add_watch"
        | "bind" | "connect" | "listen" | "getsockname" | "pidfd_open" => broker,

        // That flag leaves a device node behind.
        "renameat2" => broker.unless([Bits(4, libc::RENAME_WHITEOUT, libc::RENAME_WHITEOUT)], Fail(EPERM)),

        // Under namespaces these fail for a file that is not granted, which is worth reporting.
        "stat" | "lstat" | "access" | "faccessat" | "faccessat2" | "chdir" => broker_if(watches_probes),
        "newfstatat" | "fstatat" if watches_probes => broker.unless([Bits(3, EMPTY_PATH, EMPTY_PATH)], Allow),
        "statx" if watches_probes => broker.unless([Bits(2, EMPTY_PATH, EMPTY_PATH)], Allow),
        "newfstatat" | "fstatat" | "statx" => Allow.into(),
        "readlink" | "readlinkat" => broker_if(setting.watches_inputs),

        "dup" | "pipe" | "pipe2" => broker_if(setting.limits_open_files),
        "kill" | "tkill" | "tgkill" | "rt_sigqueueinfo" | "rt_tgsigqueueinfo" => {
            broker_if(!setting.landlock_scopes_signals())
        }
        "prlimit64" | "sched_setparam" | "sched_setscheduler" | "sched_setattr"
        | "sched_setaffinity" => broker.unless([Is(0, 0)], Allow),
        "setpriority" => broker.unless([Is(0, 0), Is(1, 0)], Allow),
        "ioprio_set" => broker.unless([Is(0, 1), Is(1, 0)], Allow),
        "socket" => socket_rule(setting),
        "socketpair" => Rule::from(Fail(EOPNOTSUPP))
            .unless([Is(0, UNIX), Bits(1, SOCKET_TYPE, libc::SOCK_STREAM as u32)], Allow)
            .unless([Is(0, UNIX), Bits(1, SOCKET_TYPE, libc::SOCK_SEQPACKET as u32)], Allow)
            .unless([Is(0, UNIX)], Broker),
        _ => return None,
    })
}

const UNIX: u32 = libc::AF_UNIX as u32;
const EMPTY_PATH: u32 = libc::AT_EMPTY_PATH as u32;
const SOCKET_TYPE: u32 = 0xf;

fn socket_rule(setting: Setting) -> Rule {
    let internet = if setting.brokered || setting.namespaces { Broker } else { Fail(EACCES) };
    Rule::from(Fail(EAFNOSUPPORT))
        .unless([Is(0, UNIX)], Broker)
        .unless([Is(0, libc::AF_INET as u32)], internet)
        .unless([Is(0, libc::AF_INET6 as u32)], internet)
        // This lists interfaces; changing them takes a capability.
        .unless([Is(0, libc::AF_NETLINK as u32), Is(2, libc::NETLINK_ROUTE as u32)], Allow)
}

fn rule_by_argument(name: &str, setting: Setting) -> Option<Rule> {
    let has = |argument: u8, flag: i32| Bits(argument, flag as u32, flag as u32);
    // TCP Fast Open connects as it sends.
    let sending = |otherwise: Action, flags: u8| {
        Rule::from(otherwise).unless([has(flags, libc::MSG_FASTOPEN)], Fail(EOPNOTSUPP))
    };
    let new_namespaces = libc::CLONE_NEWUSER
        | libc::CLONE_NEWNS
        | libc::CLONE_NEWPID
        | libc::CLONE_NEWNET
        | libc::CLONE_NEWIPC
        | libc::CLONE_NEWUTS
        | libc::CLONE_NEWCGROUP;
    let only_without =
        |flags: i32| Rule::from(Fail(EPERM)).unless([Bits(0, flags as u32, 0)], Allow);
    Some(match name {
        "clone" => only_without(new_namespaces | libc::CLONE_UNTRACED),
        "unshare" => only_without(!(libc::CLONE_FS | libc::CLONE_FILES | libc::CLONE_SYSVSEM)),
        // No socket in the jail can send outside it; the broker only delivers addressed datagrams.
        "sendto" => sending(Broker, 3).unless([Null(4)], Allow),
        "sendmsg" => sending(Broker, 2).unless([has(2, libc::MSG_EOR)], Allow),
        "sendmmsg" => sending(Allow, 3),
        "recvfrom" => Rule::from(Broker).unless([Null(4)], Allow),
        "recvmsg" => Broker.into(),
        "setsockopt" => socket_option_rule(),
        // A listener of the jail's own could answer in the broker's place once that is gone.
        "seccomp" => Rule::from(Allow)
            .unless([has(1, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER as i32)], Fail(EBUSY)),
        // A process that is not dumpable would be closed to the broker.
        "prctl" => Rule::from(Allow)
            .unless([Is(0, NESTING_PRCTL)], Broker)
            .unless([Is(0, libc::PR_SET_DUMPABLE as u32)], Fail(0)),
        "fcntl" => fcntl_rule(setting),
        "ioctl" => ioctl_rule(setting),
        _ => return None,
    })
}

/// At the IP levels an allowlist: routing headers and multicast groups send to addresses of their own.
#[rustfmt::skip]
fn socket_option_rule() -> Rule {
    use libc::*;
    const HARMLESS: [(i32, &[i32]); 2] = [
        (SOL_IP, &[IP_TOS, IP_TTL, IP_PKTINFO, IP_MTU_DISCOVER, IP_BIND_ADDRESS_NO_PORT]),
        (SOL_IPV6, &[IPV6_TCLASS, IPV6_UNICAST_HOPS, IPV6_RECVPKTINFO, IPV6_MTU_DISCOVER, IPV6_V6ONLY]),
    ];
    let option = |level: i32, name: i32| [Is(1, level as u32), Is(2, name as u32)];
    let mut rule = Rule::from(Allow)
        // glibc's resolver insists on these, and a stand-in for UDP has no such options.
        .unless(option(SOL_IP, IP_RECVERR), Fail(0))
        .unless(option(SOL_IPV6, IPV6_RECVERR), Fail(0))
        // So does Java on this one.
        .unless(option(SOL_IPV6, IPV6_MULTICAST_HOPS), Fail(0))
        // It would leave the connecting to the first write.
        .unless(option(SOL_TCP, TCP_FASTOPEN_CONNECT), Fail(ENOPROTOOPT));
    for (level, names) in HARMLESS {
        rule = names.iter().fold(rule, |rule, &name| rule.unless(option(level, name), Allow));
        rule = rule.unless([Is(1, level as u32)], Fail(ENOPROTOOPT));
    }
    rule
}

fn fcntl_rule(setting: Setting) -> Rule {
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
fn ioctl_rule(setting: Setting) -> Rule {
    let terminal_abuses = [
        libc::TIOCSTI,
        libc::TIOCLINUX,
        libc::TIOCCONS,
        libc::TIOCSETD,
        libc::TIOCVHANGUP,
        libc::TIOCEXCL,
    ];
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
