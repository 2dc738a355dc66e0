//! `connect` and `listen`, which the broker makes on its own copy of the caller's socket.
//!
//! Under namespaces it borrows that copy with `pidfd_getfd`. Containers forbid that call, so without
//! namespaces the broker makes every socket itself, and holds it until it is connected or listening.
//! Start with [`Sockets::answer`].

pub mod address;
mod datagrams;
mod dns;
mod internet;
mod unix;
mod workers;

use std::collections::{HashSet, VecDeque};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::sys::socket::{
    self, SockType, SockaddrLike, SockaddrStorage, UnixAddr, getsockopt, sockopt,
};
use nix::sys::stat::fstat;

use super::call::{Call, PathAt};
use super::view::{View, own_path};
use super::{Answer, Reply, jail::Jail, listener::Ticket};
use crate::jail::DenialKind;
use crate::jail::linux::calls::request::{self, Buffer, SocketRequest};
use crate::jail::linux::sys;
use crate::net::Gateway;
use address::Address;
use dns::DNS_PORT;
use internet::{is_host_socket, is_this_machine};
use workers::{Waiter, Workers};

/// The broker cannot tell when the jail closes an unused socket, so it forgets the oldest.
const MAX_HELD: usize = 512;
pub const SOCKET_TYPE: i32 = 0xf;

/// The broker's copies of sockets of the host's that are not connected yet, by inode number.
#[derive(Clone, Default)]
pub struct Held(Arc<Mutex<VecDeque<(u64, OwnedFd)>>>);

impl Held {
    fn lock(&self) -> MutexGuard<'_, VecDeque<(u64, OwnedFd)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn hold(&self, socket: &OwnedFd) -> nix::Result<()> {
        let entry = (fstat(socket)?.st_ino, duplicate(socket)?);
        push_bounded(&mut self.lock(), entry);
        Ok(())
    }

    fn copy(&self, inode: u64) -> nix::Result<Option<OwnedFd>> {
        let held = self.lock();
        held.iter().rev().find(|(held, _)| *held == inode).map(|it| duplicate(&it.1)).transpose()
    }

    /// From now on the socket closes when the jail closes it.
    pub fn release(&self, socket: &OwnedFd) {
        let inode = fstat(socket).map(|status| status.st_ino);
        self.lock().retain(|(held, _)| Ok(*held) != inode);
    }
}

pub fn duplicate(fd: &OwnedFd) -> nix::Result<OwnedFd> {
    fd.try_clone().map_err(|_| Errno::EMFILE)
}

pub struct Sockets<'a> {
    jail: &'a Jail,
    view: &'a View,
    gateway: Arc<Gateway>,
    held: Held,
    /// The ports that the jail has listened on, in its own network.
    own_ports: HashSet<u16>,
    /// Connections to its loopback that were recorded as denied, for want of a listener so far.
    pending_denials: VecDeque<(u16, String)>,
    listeners: unix::Listeners,
    datagrams: datagrams::StandIns,
    /// The pools are separate, so that long waits in one hold up no call in another.
    workers: Workers,
    lookups: Workers,
    dialers: Workers,
}

pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() >= MAX_HELD {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl<'a> Sockets<'a> {
    pub fn new(jail: &'a Jail, gateway: Gateway) -> Self {
        Self {
            jail,
            view: &jail.view,
            gateway: Arc::new(gateway),
            held: Default::default(),
            own_ports: Default::default(),
            pending_denials: Default::default(),
            listeners: Default::default(),
            datagrams: Default::default(),
            workers: Default::default(),
            lookups: Default::default(),
            dialers: Default::default(),
        }
    }

    pub fn answer(&mut self, call: &Call, request: SocketRequest) -> Answer {
        use SocketRequest::*;
        match request {
            New { family, flags, protocol } => self.socket(call, family, flags, protocol),
            NewPair { flags, numbers } => self.datagram_pair(call, flags, numbers),
            Bind(address) => self.bind(call, address),
            Connect(address) => self.connect(call, address),
            Listen { backlog } => self.listen(call, backlog),
            Send(message) => self.send(call, message),
            GetAddress(out) => self.supply_address(call, out),
        }
    }

    fn socket(&mut self, call: &Call, family: i32, flags: i32, protocol: i32) -> Answer {
        match (family == libc::AF_UNIX, flags & SOCKET_TYPE, protocol) {
            (true, libc::SOCK_STREAM | libc::SOCK_SEQPACKET, _)
            | (false, libc::SOCK_STREAM, 0 | libc::IPPROTO_TCP) => {}
            (false, libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) if self.jail.is_isolated(call) => {}
            (true, libc::SOCK_DGRAM, _) | (false, libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) => {
                return Ok(Reply::file(self.datagrams.create(call, flags)?.1, flags));
            }
            _ => return Err(Errno::EPROTONOSUPPORT),
        }
        if self.view.namespaces {
            return Ok(Reply::Continue);
        }
        let socket = sys::socket(family, flags, protocol)?;
        self.held.hold(&socket)?;
        Ok(Reply::file(socket, flags))
    }

    /// The inode number of the socket in the caller's first argument.
    pub fn socket_inode(&self, call: &Call) -> nix::Result<u64> {
        let status = fstat(self.view.descriptor(call, call.socket.max(-1))?)?;
        let is_socket = status.st_mode & libc::S_IFMT == libc::S_IFSOCK;
        if is_socket { Ok(status.st_ino) } else { Err(Errno::ENOTSOCK) }
    }

    /// `None` for a socket that is past connecting and listening.
    fn copy_of_socket(&self, call: &Call, inode: u64) -> nix::Result<Option<OwnedFd>> {
        if !self.view.namespaces {
            return self.held.copy(inode);
        }
        let process =
            self.view.host_proc.status_numbers(call.thread, "Tgid").pop().ok_or(Errno::ESRCH)?;
        let process = sys::pidfd_open(process)?;
        call.ticket.check()?;
        // A host socket was handed in already connected, and must never be pointed elsewhere.
        sys::pidfd_getfd(process.as_fd(), call.socket)
            .map(|socket| Some(socket).filter(|socket| !is_host_socket(socket)))
    }

    /// A bound Unix socket is out of anyone's reach until it listens, so the kernel may make this call.
    fn bind(&mut self, call: &Call, address: Buffer) -> Answer {
        match Address::read(call, address)? {
            Address::Internet(address) if self.jail.is_isolated(call) => {
                // A host socket is refused, because it would take a port of the host's.
                let own =
                    self.copy_of_socket(call, self.socket_inode(call)?)?.ok_or(Errno::EINVAL)?;
                return socket::bind(own.as_raw_fd(), &SockaddrStorage::from(address))
                    .map(|()| Reply::DONE);
            }
            // Clients do this to let the system choose, which it does anyway.
            Address::Internet(address) if address.port() == 0 => return Ok(Reply::DONE),
            Address::Internet(_) => return Err(self.deny_listening()),
            address => {
                self.name_datagram_socket(call, &address);
                match address {
                    Address::Path(path) => self.note_binding(call, path),
                    Address::Abstract(name) => self.free_name(call, &name),
                    _ => {}
                }
            }
        }
        Ok(Reply::Continue)
    }

    /// The broker's copy would keep the name of a socket that the jail has closed.
    fn free_name(&self, call: &Call, name: &[u8]) {
        self.held.lock().retain(|(inode, socket)| {
            let own = socket::getsockname::<UnixAddr>(socket.as_raw_fd());
            !own.is_ok_and(|own| own.as_abstract() == Some(name))
                || self.is_open_in_jail(call, *inode)
        });
    }

    fn deny_listening(&self) -> Errno {
        self.jail.deny(DenialKind::Other, "listening on a network port", Errno::EACCES)
    }

    fn listen(&mut self, call: &Call, backlog: i32) -> Answer {
        let inode = self.socket_inode(call)?;
        let Some(socket) = self.copy_of_socket(call, inode)? else { return Ok(Reply::DONE) };
        let own_name = || socket::getsockname::<SockaddrStorage>(socket.as_raw_fd());
        if own_name()?.as_unix_addr().is_none() && !self.jail.is_isolated(call) {
            return Err(self.deny_listening());
        }
        sys::listen(&socket, backlog)?;
        self.held.release(&socket);
        let name = own_name()?;
        if let Some(port) =
            name.as_sockaddr_in().map(|v4| v4.port()).or(name.as_sockaddr_in6().map(|v6| v6.port()))
        {
            // A client that was waiting for this server to start was denied nothing.
            self.own_ports.insert(port);
            for (_, target) in self.pending_denials.iter().filter(|(denied, _)| *denied == port) {
                let mut log = self.jail.log.lock();
                log.retract(|it| it.kind == DenialKind::Connect && it.target == **target);
            }
        }
        if let Some(name) = name.as_unix_addr() {
            self.note_listener(call, fstat(&socket)?.st_ino, name);
        }
        Ok(Reply::DONE)
    }

    fn connect(&mut self, call: &Call, address: Buffer) -> Answer {
        let inode = self.socket_inode(call)?;
        let address = Address::read(call, address)?;
        if self.datagrams.contains(inode) {
            return match address {
                Address::Internet(target) => self.connect_udp(call, inode, target),
                address => self.connect_datagram_socket(call, &address),
            };
        }
        let held = self.held.clone();
        let Some(socket) = self.copy_of_socket(call, inode)? else {
            let is_tcp = matches!(address, Address::Internet(_));
            return Err(if is_tcp { self.outcome_of_connecting(inode) } else { Errno::EISCONN });
        };
        let connect = move |waiter: &Waiter, socket: &OwnedFd, target: &dyn SockaddrLike| {
            waiter.connect(socket, target)?;
            held.release(socket);
            Ok(Reply::DONE)
        };
        match address {
            Address::Path(path) => {
                let file = self.reachable_socket_file(call, &path)?;
                self.workers.answer(call, move |waiter| {
                    connect(waiter, &socket, &UnixAddr::new(own_path(&file).as_str())?)
                })
            }
            Address::Abstract(name) => {
                let target = self.reachable_abstract_name(call, &name)?;
                self.workers.answer(call, move |waiter| connect(waiter, &socket, &target))
            }
            Address::Internet(target) => {
                let outside = if getsockopt(&socket, sockopt::SockType)? == SockType::Stream {
                    self.connect_tcp(call, &socket, target)
                } else {
                    let stays_inside = self.jail.is_isolated(call)
                        && is_this_machine(target)
                        && target.port() != DNS_PORT;
                    (!stays_inside).then(|| self.connect_udp(call, inode, target))
                };
                let target = SockaddrStorage::from(target);
                let inside = move |waiter: &Waiter| connect(waiter, &socket, &target);
                outside.unwrap_or_else(|| self.workers.answer(call, inside))
            }
            Address::Nowhere if self.jail.is_isolated(call) => {
                sys::disconnect(socket.as_raw_fd()).map(|()| Reply::DONE)
            }
            Address::Nowhere | Address::Other => Err(Errno::EAFNOSUPPORT),
        }
    }
}
