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
mod inputs;
mod internet;
mod listener;
mod makefiles;
pub mod memory;
mod metadata;
mod names;
mod nesting;
mod processes;
mod recent;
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
use std::thread::JoinHandle;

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
use crate::store::cache::Inputs;
use call::Call;
use listener::{Listener, Reply};
pub use nesting::{is_above, narrow_outer};

type Answer = Result<Reply, Errno>;

struct Broker {
    abi: u32,
    view: view::View,
    paths: access::Paths,
    recent: recent::Recent,
    inner_jails: nesting::InnerJails,
    sockets: sockets::Sockets,
    listeners: unix_sockets::Listeners,
    datagrams: datagrams::StandIns,
    gateway: Arc<Gateway>,
    inotify: inotify::Instances,
    workers: workers::Workers,
    /// Each pool is apart from the others, so that long waits in one hold up no call in another.
    lookups: workers::Workers,
    dialers: workers::Workers,
    log: DenialLog,
    inputs: Option<Arc<Inputs>>,
    limits: Limits,
    reached: Reached,
}

/// The broker's thread, started early and waiting for its jail.
pub struct Thread {
    jail: Option<mpsc::Sender<(Broker, OwnedFd)>>,
    /// Taken once the thread has a jail to serve.
    idle: Option<JoinHandle<()>>,
}

impl Thread {
    pub fn spawn() -> std::io::Result<Self> {
        // Otherwise glibc maps a heap for each thread, which costs both time and memory.
        #[cfg(target_env = "gnu")]
        // SAFETY: takes no pointers.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1)
        };
        let (jail, arrival) = mpsc::channel::<(Broker, OwnedFd)>();
        let body = move || {
            // What it does for the jail, it does with the jail's own lack of privilege.
            let unprivileged = sys::drop_capabilities();
            let Ok((mut broker, listener)) = arrival.recv() else { return Ok(()) };
            unprivileged.map(|()| broker.serve(&Arc::new(Listener::new(listener))))
        };
        let or_die = move || {
            // The keeper ends the jail when this process dies, and nothing else would.
            if !matches!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)), Ok(Ok(()))) {
                std::process::abort();
            }
        };
        Ok(Self { jail: Some(jail), idle: Some(std::thread::Builder::new().spawn(or_die)?) })
    }

    /// Fails if the broker could not do its work on this host.
    pub fn serve(
        mut self,
        plan: &Plan,
        keeper: Pid,
        listener: OwnedFd,
        log: DenialLog,
        reached: Reached,
    ) -> Result<()> {
        sys::without_capabilities(|| memory::probe(keeper)).context("reading the jail's memory")?;
        let broker = Broker {
            abi: plan.host.abi(),
            view: view::View::new(keeper, plan.namespaces).context("looking into the jail")?,
            paths: access::Paths::new(plan),
            recent: Default::default(),
            inner_jails: Default::default(),
            sockets: Default::default(),
            listeners: Default::default(),
            datagrams: Default::default(),
            gateway: Arc::new(Gateway::new(plan.job.profile.network.clone())),
            inotify: Default::default(),
            workers: Default::default(),
            lookups: Default::default(),
            dialers: Default::default(),
            log,
            inputs: plan.job.inputs.clone(),
            limits: plan.limits(),
            reached,
        };
        self.jail
            .take()
            .and_then(|jail| jail.send((broker, listener)).ok())
            .context("its thread has ended")?;
        self.idle = None;
        // It holds descriptors for the jail, whose own limit was settled when it was forked.
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        Ok(())
    }
}

/// The next attempt forks again, which it may do only with one thread.
impl Drop for Thread {
    fn drop(&mut self) {
        self.jail = None;
        let _ = self.idle.take().map(JoinHandle::join);
    }
}

impl Broker {
    fn serve(&mut self, listener: &Arc<Listener>) {
        let mut turns = listener::Turns::default();
        while let Some(notification) = listener.receive() {
            turns.note(listener, notification.pid);
            let mut call = Call::new(listener, &notification);
            let answer = self.inner_jails.around(&self.view, &call).and_then(|jails| {
                call.inner_jails = jails;
                self.answer(&call)
            });
            call.ticket.reply(answer);
        }
    }

    fn answer(&mut self, call: &Call) -> Answer {
        if let Some(answer) = self.metadata_call(call) {
            return answer;
        }
        self.recent.forget_file();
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
            _ => self
                .file_call(call)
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
