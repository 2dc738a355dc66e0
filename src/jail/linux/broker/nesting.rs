//! A buildjail inside a jail cannot have a broker of its own. Its keeper tells the outer broker
//! what the inner jail may do, and the keeper's descendants are then held to both.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use nix::errno::Errno;
use nix::poll::PollFlags;

use super::{Answer, Reply, call::Call, jail::Jail, view::View};
use crate::jail::linux::calls::{NESTING_PRCTL, request::Buffer};
use crate::jail::linux::plan::Plan;
use crate::jail::linux::sys;
use crate::net::NetworkRules;
use crate::profile::{Access, AccessMap};

/// The reply to a request. A request is the writable paths and the network grants, each ended by a NUL.
const PROTOCOL: i64 = 1;
const EVERY_HOST: &str = "*";
const MAX_JAILS: usize = 128;
/// For all inner jails together.
const MAX_BYTES: usize = 256 << 10;
const MAX_GENERATIONS: usize = 256;

/// Whether a broker answers this process's calls.
pub fn is_nested() -> bool {
    sys::unknown_prctl(NESTING_PRCTL, &[]) == Ok(PROTOCOL)
}

/// Called by an inner jail's keeper before it has any child.
pub fn narrow_outer(plan: &Plan) -> anyhow::Result<()> {
    let network = &plan.job.profile.network;
    let every_host = network.everywhere.then(|| EVERY_HOST.into());
    let hosts = network.hosts.iter().map(ToString::to_string).chain(every_host);
    let paths = plan.writable().map(|path| path.as_os_str().as_bytes().to_vec());
    let grants = paths.chain(hosts.map(String::into_bytes));
    let request: Vec<u8> = grants.flat_map(|grant| grant.into_iter().chain([0])).collect();
    match sys::unknown_prctl(NESTING_PRCTL, &request) {
        Err(Errno::EOPNOTSUPP) => anyhow::bail!(
            "it runs with --no-watch under namespaces; start that one without the flag, or with \
             --namespaces off"
        ),
        result => Ok(result.map(drop)?),
    }
}

pub struct InnerJail {
    /// As the jail's `/proc` numbers it.
    pub keeper: i32,
    pub writable: AccessMap,
    pub network: NetworkRules,
    pidfd: OwnedFd,
    bytes: usize,
}

#[derive(Default)]
pub struct InnerJails(Vec<Arc<InnerJail>>);

impl InnerJails {
    /// Anyone in the jail may ask, because it can only take rights away.
    pub fn register(&mut self, jail: &Jail, call: &Call, grants: Buffer) -> Answer {
        let view = &jail.view;
        let room = MAX_BYTES - self.0.iter().map(|inner| inner.bytes).sum::<usize>();
        let request = call.bytes(grants, room, Errno::E2BIG)?;
        if request.is_empty() {
            return Ok(Reply::Value(PROTOCOL));
        }
        // This broker sees too few calls to hold an inner jail to anything.
        if view.namespaces && !jail.is_watched {
            return Err(Errno::EOPNOTSUPP);
        }
        if self.0.len() >= MAX_JAILS {
            return Err(Errno::EAGAIN);
        }
        let (mut writable, mut network) = (AccessMap::default(), NetworkRules::default());
        for grant in request.split(|&byte| byte == 0) {
            match str::from_utf8(grant) {
                _ if grant.starts_with(b"/") => {
                    writable.set(Path::new(OsStr::from_bytes(grant)), Access::Write)
                }
                Ok(EVERY_HOST) => network.everywhere = true,
                host => network.hosts.extend(host.ok().and_then(|host| host.parse().ok())),
            }
        }
        let (keeper, pidfd) = (view.identity(call)?.0, sys::pidfd_open(call.thread)?);
        call.ticket.check()?;
        self.0.push(Arc::new(InnerJail { keeper, writable, network, pidfd, bytes: request.len() }));
        Ok(Reply::Value(PROTOCOL))
    }

    /// Fails for a caller that cannot be placed.
    pub fn around(&mut self, view: &View, call: &Call) -> nix::Result<Vec<Arc<InnerJail>>> {
        self.0.retain(|inner| sys::poll_now(&inner.pidfd, PollFlags::POLLIN).is_empty());
        if self.0.is_empty() {
            return Ok(Vec::new());
        }
        let ancestors = view.ancestors(view.identity(call)?.0)?;
        let kept_by = |pid: i32| self.0.iter().filter(move |inner| inner.keeper == pid);
        Ok(ancestors.into_iter().flat_map(kept_by).cloned().collect())
    }
}

impl View {
    /// From the parent up to the keeper, or as far as the line goes.
    fn ancestors(&self, pid: i32) -> nix::Result<Vec<i32>> {
        let mut line: Vec<i32> = Vec::new();
        for _ in 0..MAX_GENERATIONS {
            let last = line.last().copied().unwrap_or(pid);
            if last <= 1 || last == self.keeper {
                return Ok(line);
            }
            match self.jail_proc.lineage(last) {
                Some(lineage) => line.push(lineage.parent),
                None if line.is_empty() => return Err(Errno::ESRCH),
                // That ancestor has just ended, and its children have a new parent.
                None => line.clear(),
            }
        }
        Err(Errno::EPERM)
    }

    /// Whether a process or thread is in the caller's jail. A keeper is not.
    pub fn is_member(&self, call: &Call, pid: i32) -> nix::Result<bool> {
        match call.inner_jails.first() {
            Some(inner) => Ok(self.ancestors(pid)?.contains(&inner.keeper)),
            None if self.namespaces => Ok(pid != self.keeper),
            None => Ok(self.ancestors(pid)?.contains(&self.keeper)),
        }
    }

    pub fn members(&self, call: &Call) -> impl Iterator<Item = i32> {
        let everyone = self.jail_proc.numbered(".").into_iter();
        everyone.filter(|&pid| self.is_member(call, pid) == Ok(true))
    }
}
