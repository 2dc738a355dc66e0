//! The second layer: user, mount, PID, IPC, network and UTS namespaces.

mod layout;
mod mounts;

use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::plan::Plan;
use super::sys;
use mounts::NewRoot;

/// What the keeper is born into. The dearer kinds follow once these have proved usable.
pub const FIRST_KINDS: CloneFlags =
    CloneFlags::CLONE_NEWUSER.union(CloneFlags::CLONE_NEWNS).union(CloneFlags::CLONE_NEWPID);

/// The keeper's first steps, which are where a host that restricts namespaces says no.
pub fn claim(plan: &Plan) -> Result<NewRoot> {
    keep_own_ids(plan).context("mapping the user")?;
    // The broker has to borrow the sockets that the jail makes in its own network.
    let me = sys::pidfd_open(1).context("pidfd_open")?;
    sys::pidfd_getfd(me.as_fd(), me.as_raw_fd()).context("pidfd_getfd")?;
    NewRoot::mount()
}

/// The keeper's part. It changes the root of the command too, which shares it so far.
pub fn furnish(plan: &Plan, root: NewRoot) -> Result<()> {
    root.enter(&layout::of(plan))
}

/// The command's part, which takes as long and runs at the same time.
pub fn isolate(plan: &Plan) -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWIPC | CloneFlags::CLONE_NEWUTS)
        .context("making a network namespace")?;
    if plan.job.profile.settings.hermetic {
        nix::unistd::sethostname(crate::profile::hermetic::HOST_NAME).context("naming the host")?;
    }
    raise_loopback().context("starting loopback")
}

fn keep_own_ids(plan: &Plan) -> std::io::Result<()> {
    let (user, group) = plan.host.ids;
    std::fs::write("/proc/self/setgroups", "deny")?;
    std::fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
    std::fs::write("/proc/self/gid_map", format!("{group} {group} 1"))
}

fn raise_loopback() -> nix::Result<()> {
    let handle = socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..2].copy_from_slice(&[b'l' as libc::c_char, b'o' as libc::c_char]);
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_flags: libc::IFF_UP as i16 };
    let request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: this request reads one `ifreq`.
    Errno::result(unsafe { libc::ioctl(handle.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) })
        .map(drop)
}
