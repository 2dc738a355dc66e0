//! `connect` and `listen`, which the broker makes on its own copy of the caller's socket.
//!
//! Under namespaces it borrows that copy with `pidfd_getfd`. Containers forbid that call, so without
//! namespaces the broker makes every socket itself, and holds it until it is connected or listening.

use std::collections::{HashSet, VecDeque};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::sys::socket::{
    self, SockType, SockaddrLike, SockaddrStorage, UnixAddr, getsockopt, sockopt,
};
use nix::sys::stat::fstat;

use super::address::Address;
use super::call::Call;
use super::internet::{is_of_the_host, is_this_machine};
use super::listener::Reply;
use super::names::DNS_PORT;
use super::view::own_path;
use super::workers::Waiter;
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::jail::linux::sys;

/// The broker cannot tell when the jail closes an unused socket, so it forgets the oldest.
const MOST_HELD: usize = 512;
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

#[derive(Default)]
pub struct Sockets {
    pub held: Held,
    /// The ports that the jail has listened on, in its own network.
    pub own_ports: HashSet<u16>,
    /// Connections to its loopback that were recorded as denied, for want of a listener so far.
    suspects: VecDeque<(u16, String)>,
}

impl Sockets {
    pub fn suspect(&mut self, port: u16, target: String) {
        push_bounded(&mut self.suspects, (port, target));
    }
}

pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() >= MOST_HELD {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Broker {
    pub fn socket(&mut self, call: &Call) -> Answer {
        let (family, flags, protocol) = (call.int(0), call.int(1), call.int(2));
        match (family == libc::AF_UNIX, flags & SOCKET_TYPE, protocol) {
            (true, libc::SOCK_STREAM | libc::SOCK_SEQPACKET, _)
            | (false, libc::SOCK_STREAM, 0 | libc::IPPROTO_TCP) => {}
            (false, libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) if self.is_isolated(call) => {}
            (true, libc::SOCK_DGRAM, _) | (false, libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) => {
                return self
                    .datagrams
                    .create(call, flags)
                    .map(|(_, socket)| Reply::file(socket, flags));
            }
            _ => return Err(Errno::EPROTONOSUPPORT),
        }
        if self.view.namespaces {
            return Ok(Reply::Continue);
        }
        // SAFETY: takes no pointers, and returns a new descriptor.
        let socket = unsafe {
            sys::new_fd(libc::socket(family, flags | libc::SOCK_CLOEXEC, protocol).into())
        }?;
        self.sockets.held.hold(&socket)?;
        Ok(Reply::file(socket, flags))
    }

    /// The inode number of the socket in the caller's first argument.
    pub fn socket_inode(&self, call: &Call) -> nix::Result<u64> {
        let status = fstat(self.view.descriptor(call, call.int(0).max(-1))?)?;
        if status.st_mode & libc::S_IFMT == libc::S_IFSOCK {
            Ok(status.st_ino)
        } else {
            Err(Errno::ENOTSOCK)
        }
    }

    /// `None` for a socket that is past connecting and listening.
    fn copy_of_socket(&self, call: &Call, inode: u64) -> nix::Result<Option<OwnedFd>> {
        if !self.view.namespaces {
            return self.sockets.held.copy(inode);
        }
        let process =
            self.view.host_proc.status_numbers(call.thread, "Tgid").pop().ok_or(Errno::ESRCH)?;
        let process = sys::pidfd_open(process)?;
        call.ticket.check()?;
        // One of the host's was handed in connected, and must never be pointed anywhere else.
        sys::pidfd_getfd(process.as_fd(), call.int(0))
            .map(|socket| Some(socket).filter(|socket| !is_of_the_host(socket)))
    }

    /// A bound Unix socket is out of anyone's reach until it listens, so the kernel may make this call.
    pub fn bind(&mut self, call: &Call) -> Answer {
        match Address::read(call, call.arguments[1], call.arguments[2])? {
            Address::Internet(address) if self.is_isolated(call) => {
                // Not one of the host's, whose port it would take.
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
        self.sockets.held.lock().retain(|(inode, socket)| {
            let own = socket::getsockname::<UnixAddr>(socket.as_raw_fd());
            !own.is_ok_and(|own| own.as_abstract() == Some(name))
                || self.is_open_in_jail(call, *inode)
        });
    }

    fn deny_listening(&self) -> Errno {
        self.deny(DenialKind::Other, "listening on a network port", Errno::EACCES)
    }

    pub fn listen(&mut self, call: &Call) -> Answer {
        let inode = self.socket_inode(call)?;
        let Some(socket) = self.copy_of_socket(call, inode)? else { return Ok(Reply::DONE) };
        let own_name = || socket::getsockname::<SockaddrStorage>(socket.as_raw_fd());
        if own_name()?.as_unix_addr().is_none() && !self.is_isolated(call) {
            return Err(self.deny_listening());
        }
        // SAFETY: takes no pointers.
        Errno::result(unsafe { libc::listen(socket.as_raw_fd(), call.int(1)) })?;
        self.sockets.held.release(&socket);
        let name = own_name()?;
        if let Some(port) =
            name.as_sockaddr_in().map(|v4| v4.port()).or(name.as_sockaddr_in6().map(|v6| v6.port()))
        {
            // A client that was waiting for this server to start was denied nothing.
            self.sockets.own_ports.insert(port);
            for (_, target) in self.sockets.suspects.iter().filter(|(suspect, _)| *suspect == port)
            {
                self.log.lock().retract(|denial| {
                    denial.kind == DenialKind::Connect && denial.target == **target
                });
            }
        }
        if let Some(name) = name.as_unix_addr() {
            self.note_listener(call, fstat(&socket)?.st_ino, name);
        }
        Ok(Reply::DONE)
    }

    pub fn connect(&mut self, call: &Call) -> Answer {
        let inode = self.socket_inode(call)?;
        let address = Address::read(call, call.arguments[1], call.arguments[2])?;
        if self.datagrams.contains(inode) {
            return match address {
                Address::Internet(target) => self.connect_udp(call, inode, target),
                address => self.connect_datagram_socket(call, &address),
            };
        }
        let held = self.sockets.held.clone();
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
                    self.connect_outside(call, &socket, target)
                } else {
                    let stays_inside = self.is_isolated(call)
                        && is_this_machine(target)
                        && target.port() != DNS_PORT;
                    (!stays_inside).then(|| self.connect_udp(call, inode, target))
                };
                let target = SockaddrStorage::from(target);
                let inside = move |waiter: &Waiter| connect(waiter, &socket, &target);
                outside.unwrap_or_else(|| self.workers.answer(call, inside))
            }
            Address::Nowhere if self.is_isolated(call) => disconnect(socket.as_raw_fd()),
            Address::Nowhere | Address::Other => Err(Errno::EAFNOSUPPORT),
        }
    }
}

fn disconnect(socket: RawFd) -> Answer {
    let nowhere = libc::sockaddr { sa_family: libc::AF_UNSPEC as u16, sa_data: [0; 14] };
    // SAFETY: passes an address together with its size.
    Errno::result(unsafe { libc::connect(socket, &nowhere, size_of_val(&nowhere) as u32) })
        .map(|_| Reply::DONE)
}
