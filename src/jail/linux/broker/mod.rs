//! Answers the system calls that Landlock cannot judge.
//!
//! The broker copies a call's arguments once, resolves them to a descriptor of its own, checks that
//! descriptor and makes the call itself. [`Reply::Continue`] hands a call back to the kernel, which
//! reads memory and descriptors afresh: it is given only where Landlock decides anyway, or where
//! the decision rests on registers alone.

mod access;
mod address;
mod call;
mod datagrams;
mod files;
mod inotify;
mod internet;
mod listener;
mod makefiles;
pub mod memory;
mod metadata;
mod names;
mod nesting;
mod processes;
mod served;
mod shared_memory;
mod sockets;
mod unix_sockets;
mod view;
mod watch;
mod workers;

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::sync::{Arc, mpsc};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;

use super::plan::Plan;
use super::sys;
use crate::jail::DenialKind;
use crate::jail::denial_log::DenialLog;
use crate::jail::watchdog::Reached;
use crate::net::Gateway;
use crate::profile::Limits;
use call::Call;
use listener::{Listener, Reply};
pub use nesting::{is_above, narrow_outer};

type Answer = Result<Reply, Errno>;

struct Broker {
    abi: u32,
    view: view::View,
    paths: access::Paths,
    inner_jails: nesting::InnerJails,
    sockets: sockets::Sockets,
    listeners: unix_sockets::Listeners,
    datagrams: datagrams::StandIns,
    gateway: Arc<Gateway>,
    inotify: inotify::Instances,
    workers: workers::Workers,
    log: DenialLog,
    limits: Limits,
    reached: Reached,
}

/// Starts the broker's thread, and returns once it has shown that it can do its work here.
pub fn start(
    plan: &Plan,
    keeper: Pid,
    listener: OwnedFd,
    log: DenialLog,
    reached: Reached,
) -> Result<()> {
    let mut broker = Broker {
        abi: plan.host.abi(),
        view: view::View::new(keeper, plan.namespaces).context("looking into the jail")?,
        paths: access::Paths::new(plan),
        inner_jails: Default::default(),
        sockets: Default::default(),
        listeners: Default::default(),
        datagrams: Default::default(),
        gateway: Arc::new(Gateway::new(plan.job.profile.network.clone())),
        inotify: Default::default(),
        workers: Default::default(),
        log,
        limits: plan.limits(),
        reached,
    };
    let (report, readiness) = mpsc::channel();
    let body = move || {
        // What it does for the jail, it does with the jail's own lack of privilege.
        let ready = sys::drop_capabilities().and_then(|()| memory::probe(keeper));
        let _ = report.send(ready);
        if ready.is_ok() {
            broker.serve(&Arc::new(Listener::new(listener)));
        }
    };
    let or_die = move || {
        // The keeper ends the jail when this process dies, and nothing else would.
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).is_err() {
            std::process::abort();
        }
    };
    std::thread::Builder::new().spawn(or_die).context("starting its thread")?;
    readiness.recv()?.context("reading the jail's memory")?;
    // It holds descriptors for the jail, whose own limit was settled when it was forked.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    Ok(())
}

impl Broker {
    fn serve(&mut self, listener: &Arc<Listener>) {
        while let Some(notification) = listener.receive() {
            let mut call = Call::new(listener, &notification);
            call.inner_jails = self.inner_jails.around(&self.view, &call);
            let answer = self.answer(&call);
            call.ticket.reply(answer);
        }
    }

    fn answer(&mut self, call: &Call) -> Answer {
        self.watch_descriptors(call);
        match call.name {
            "pipe" | "pipe2" | "dup" => Ok(Reply::Continue),
            "socket" => self.socket(call),
            "socketpair" => self.datagram_pair(call),
            "bind" => self.bind(call),
            "connect" => self.connect(call),
            "listen" => self.listen(call),
            "sendto" | "sendmsg" => self.send(call),
            "recvfrom" | "recvmsg" | "getsockname" => self.supply_address(call),
            "inotify_init" | "inotify_init1" => self.new_inotify(call),
            "inotify_add_watch" => self.add_watch(call),
            "prctl" => self.inner_jails.register(&self.view, call),
            _ => (self.file_call(call))
                .or_else(|| self.metadata_call(call))
                .or_else(|| self.process_call(call))
                .unwrap_or(Err(Errno::ENOSYS)),
        }
    }

    /// Whether the caller has a loopback, `/dev/shm` and terminals that are its jail's alone.
    fn is_isolated(&self, call: &Call) -> bool {
        self.view.namespaces && call.inner_jails.is_empty()
    }

    fn deny(&self, kind: DenialKind, target: impl AsRef<OsStr>, error: Errno) -> Errno {
        self.log.record(kind, target);
        error
    }
}
