//! `connect` and `listen`, which the broker makes on its own copy of the caller's socket.
//!
//! Under namespaces it borrows that copy with `pidfd_getfd`. Containers forbid that call, so without
//! namespaces the broker makes every socket itself, and holds it until it is connected or listening.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::sys::socket::{self, SockaddrStorage, UnixAddr};
use nix::sys::stat::fstat;

use super::address::{Address, abstract_label};
use super::call::{Call, PathAt};
use super::listener::Reply;
use super::view::own_path;
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::jail::linux::plan::Plan;
use crate::jail::linux::sys;
use crate::profile::Origin;
use crate::store::hard_links::FileId;

/// The broker cannot tell when the jail closes an unused socket, so it forgets the oldest.
const MOST_HELD: usize = 512;
pub const SOCKET_TYPE: i32 = 0xf;

type Held = VecDeque<(u64, OwnedFd)>;

pub struct Sockets {
    /// By inode number.
    held: Arc<Mutex<Held>>,
    abstract_listeners: VecDeque<AbstractListener>,
    foreign: HashSet<FileId>,
}

struct AbstractListener {
    name: Vec<u8>,
    inode: u64,
    /// The keepers of the inner jails that it was made in.
    made_in: Vec<i32>,
}

impl Sockets {
    pub fn new(plan: &Plan) -> Self {
        Self {
            held: Arc::default(),
            abstract_listeners: VecDeque::new(),
            foreign: plan.foreign_sockets.clone(),
        }
    }
}

fn lock(held: &Mutex<Held>) -> MutexGuard<'_, Held> {
    held.lock().unwrap_or_else(PoisonError::into_inner)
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
                return self.datagrams.create(call);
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
        let copy = socket.try_clone().map_err(|_| Errno::EMFILE)?;
        push_bounded(&mut lock(&self.sockets.held), (fstat(&socket)?.st_ino, copy));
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
            let held = lock(&self.sockets.held);
            let socket = held.iter().rev().find(|(held, _)| *held == inode);
            return socket
                .map(|(_, socket)| socket.try_clone().map_err(|_| Errno::EMFILE))
                .transpose();
        }
        let process =
            self.view.host_proc.status_numbers(call.thread, "Tgid").pop().ok_or(Errno::ESRCH)?;
        let process = sys::pidfd_open(process)?;
        call.ticket.check()?;
        sys::pidfd_getfd(process.as_fd(), call.int(0)).map(Some)
    }

    /// A bound socket is out of anyone's reach until it listens, so the kernel may make this call.
    pub fn bind(&mut self, call: &Call) -> Answer {
        match Address::read(call, call.arguments[1], call.arguments[2])? {
            Address::Internet(_) if self.is_isolated(call) => {}
            // Clients do this to let the system choose, which it does anyway.
            Address::Internet(address) if address.port() == 0 => return Ok(Reply::DONE),
            Address::Internet(_) => return Err(self.deny_listening()),
            address => self.name_datagram_socket(call, &address),
        }
        Ok(Reply::Continue)
    }

    fn deny_listening(&self) -> Errno {
        self.deny(DenialKind::Other, "listening on a network port", Errno::EACCES)
    }

    pub fn listen(&mut self, call: &Call) -> Answer {
        let inode = self.socket_inode(call)?;
        let Some(socket) = self.copy_of_socket(call, inode)? else { return Ok(Reply::DONE) };
        let name = socket::getsockname::<SockaddrStorage>(socket.as_raw_fd())?;
        if name.as_unix_addr().is_none() && !self.is_isolated(call) {
            return Err(self.deny_listening());
        }
        // SAFETY: takes no pointers.
        Errno::result(unsafe { libc::listen(socket.as_raw_fd(), call.int(1)) })?;
        lock(&self.sockets.held).retain(|(held, _)| *held != inode);
        if let Some(name) = name.as_unix_addr().and_then(UnixAddr::as_abstract) {
            let made_in = call.inner_jails.iter().map(|inner| inner.keeper).collect();
            let listener =
                AbstractListener { name: name.to_vec(), inode: fstat(&socket)?.st_ino, made_in };
            push_bounded(&mut self.sockets.abstract_listeners, listener);
        }
        Ok(Reply::DONE)
    }

    pub fn connect(&mut self, call: &Call) -> Answer {
        let inode = self.socket_inode(call)?;
        let address = Address::read(call, call.arguments[1], call.arguments[2])?;
        if self.datagrams.contains(inode) {
            return self.connect_datagram_socket(call, inode, &address);
        }
        let socket = self.copy_of_socket(call, inode)?.ok_or(Errno::EISCONN)?;
        let held = self.sockets.held.clone();
        let release = move |()| {
            lock(&held).retain(|(held, _)| *held != inode);
            Reply::DONE
        };
        match address {
            Address::Path(path) => {
                let target = self.own_socket_file(call, &path)?;
                self.workers.answer(call, move || {
                    socket::connect(socket.as_raw_fd(), &UnixAddr::new(own_path(&target).as_str())?)
                        .map(release)
                })
            }
            Address::Abstract(name) if self.is_isolated(call) || self.listens_on(call, &name) => {
                let target = UnixAddr::new_abstract(&name)?;
                self.workers
                    .answer(call, move || socket::connect(socket.as_raw_fd(), &target).map(release))
            }
            Address::Abstract(name) => {
                Err(self.deny(DenialKind::Connect, abstract_label(&name), Errno::ECONNREFUSED))
            }
            Address::Internet(target) if self.is_isolated(call) && is_this_machine(target) => {
                let target = SockaddrStorage::from(target);
                self.workers
                    .answer(call, move || socket::connect(socket.as_raw_fd(), &target).map(release))
            }
            Address::Internet(target) => {
                Err(self.deny(DenialKind::Connect, target.to_string(), Errno::EACCES))
            }
            Address::Nowhere if self.is_isolated(call) => disconnect(socket.as_raw_fd()),
            Address::Nowhere | Address::Other => Err(Errno::EAFNOSUPPORT),
        }
    }

    /// A socket that the jail made, or that lies in a path which the user granted for writing.
    fn own_socket_file(&self, call: &Call, path: &Path) -> nix::Result<OwnedFd> {
        let file = self.view.find(call, &PathAt { base: libc::AT_FDCWD, path: path.into() }, true);
        let file = file.map_err(|miss| self.missed(DenialKind::Connect, &miss))?;
        let (path, status) = (self.view.path_of(&file)?, fstat(&file)?);
        if status.st_mode & libc::S_IFMT != libc::S_IFSOCK {
            return Err(Errno::ECONNREFUSED);
        }
        let mut granted =
            self.paths.rules.write.iter().filter(|grant| grant.origin == Origin::Granted);
        let is_foreign = self.sockets.foreign.contains(&(status.st_dev, status.st_ino));
        if self.may_write(call, &file, &path)
            && (!is_foreign || granted.any(|grant| path.starts_with(&grant.path)))
        {
            Ok(file)
        } else {
            Err(self.deny(DenialKind::Connect, path, Errno::EACCES))
        }
    }

    /// Once the jail's listener is closed, its name is free for a process outside to take.
    fn listens_on(&self, call: &Call, name: &[u8]) -> bool {
        let mut listeners = self.sockets.abstract_listeners.iter().rev();
        let Some(listener) = listeners.find(|listener| listener.name == name) else { return false };
        let link = format!("socket:[{}]", listener.inode);
        let proc = &self.view.jail_proc;
        let holds = |pid: i32| {
            let is_it = |fd| {
                nix::fcntl::readlinkat(proc, format!("{pid}/fd/{fd}").as_str())
                    .is_ok_and(|held| held == *link)
            };
            proc.numbered(&format!("{pid}/fd")).into_iter().any(is_it)
        };
        call.inner_jails.iter().all(|inner| listener.made_in.contains(&inner.keeper))
            && self.view.members(call).any(holds)
    }
}

pub fn is_this_machine(target: SocketAddr) -> bool {
    let address = target.ip().to_canonical();
    address.is_loopback() || address.is_unspecified()
}

fn disconnect(socket: RawFd) -> Answer {
    let nowhere = libc::sockaddr { sa_family: libc::AF_UNSPEC as u16, sa_data: [0; 14] };
    // SAFETY: passes an address together with its size.
    Errno::result(unsafe { libc::connect(socket, &nowhere, size_of_val(&nowhere) as u32) })
        .map(|_| Reply::DONE)
}
