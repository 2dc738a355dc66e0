//! A real datagram socket can send to any address, and `sendmsg` hides the address from the filter.
//! So the jail gets a stand-in: one end of a sequenced-packet pair, which can reach only its other
//! end. The broker holds that end, and delivers addressed datagrams among the stand-ins.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::PollFlags;
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockType};
use nix::sys::stat::fstat;

use super::address::{Address, abstract_label};
use super::{Answer, Buffer, Call, DNS_PORT, PathAt, Reply, SOCKET_TYPE, Sockets};
use super::{is_this_machine, request::Message, sys};
use crate::jail::DenialKind;

const MAX_STAND_INS: usize = 256;
const LONGEST_DATAGRAM: usize = 208 << 10;
const MAX_PIECES: u64 = 1024;

pub struct StandIn {
    /// Of the jail's end.
    inode: u64,
    pub far_end: OwnedFd,
    /// The address that it last sent a lookup to.
    pub name_server: Option<SocketAddr>,
    /// What it is bound to; a path is real.
    name: Option<Address>,
    /// The keepers of the inner jails that it was made in.
    made_in: Vec<i32>,
}

#[derive(Default)]
pub struct StandIns(Vec<StandIn>);

fn pair(flags: SockFlag) -> nix::Result<(OwnedFd, OwnedFd)> {
    let flags = flags | SockFlag::SOCK_CLOEXEC;
    socket::socketpair(AddressFamily::Unix, SockType::SeqPacket, None, flags)
}

impl StandIns {
    /// Returns the jail's end and its inode number.
    pub fn create(&mut self, call: &Call, flags: i32) -> nix::Result<(u64, OwnedFd)> {
        self.forget_closed();
        if self.0.len() >= MAX_STAND_INS {
            return Err(Errno::EMFILE);
        }
        let (near_end, far_end) = pair(SockFlag::empty())?;
        fcntl(&near_end, FcntlArg::F_SETFL(OFlag::from_bits_retain(flags & libc::SOCK_NONBLOCK)))?;
        let made_in = call.inner_jails.iter().map(|inner| inner.keeper).collect();
        let inode = fstat(&near_end)?.st_ino;
        self.0.push(StandIn { inode, far_end, name_server: None, name: None, made_in });
        Ok((inode, near_end))
    }

    fn forget_closed(&mut self) {
        self.0.retain(|stand_in| sys::poll_now(&stand_in.far_end, PollFlags::empty()).is_empty());
    }

    pub fn get_mut(&mut self, inode: u64) -> Option<&mut StandIn> {
        self.0.iter_mut().find(|stand_in| stand_in.inode == inode)
    }

    pub fn answers_lookups(&self) -> bool {
        self.0.iter().any(|stand_in| stand_in.name_server.is_some())
    }

    pub fn contains(&self, inode: u64) -> bool {
        self.0.iter().any(|stand_in| stand_in.inode == inode)
    }
}

impl Sockets<'_> {
    pub fn datagram_pair(&self, call: &Call, flags: i32, out: u64) -> Answer {
        if flags & SOCKET_TYPE != libc::SOCK_DGRAM {
            return Err(Errno::EPROTONOSUPPORT);
        }
        // A bad pointer should fail before the caller has descriptors that it cannot close.
        call.write(out, &[0xff; 8])?;
        let (first, second) = pair(SockFlag::from_bits_truncate(flags & libc::SOCK_NONBLOCK))?;
        let install =
            |end: OwnedFd| call.ticket.install(end.as_fd(), None, flags & libc::SOCK_CLOEXEC != 0);
        let numbers = [install(first)?.to_ne_bytes(), install(second)?.to_ne_bytes()];
        call.write(out, numbers.as_flattened()).map(|()| Reply::DONE)
    }

    /// Notes the name that a stand-in is about to be bound to.
    pub fn name_datagram_socket(&mut self, call: &Call, address: &Address) {
        let (Ok(inode), name) = (self.socket_inode(call), self.real_address(call, address)) else {
            return;
        };
        if let Some(stand_in) = self.datagrams.get_mut(inode) {
            stand_in.name = name.ok();
        }
    }

    fn real_address(&self, call: &Call, address: &Address) -> nix::Result<Address> {
        let Address::Path(path) = address else { return Ok(address.clone()) };
        let entry =
            self.view.find_entry(call, &PathAt { base: libc::AT_FDCWD, path: path.clone() })?;
        Ok(Address::Path(entry.path()))
    }

    /// The end to write to, for a datagram to arrive at `address`.
    fn receiver_for(&mut self, call: &Call, address: &Address) -> nix::Result<&OwnedFd> {
        self.datagrams.forget_closed();
        let address = self.real_address(call, address)?;
        let receives = |stand_in: &&StandIn| {
            stand_in.name.as_ref() == Some(&address)
                && call.inner_jails.iter().all(|inner| stand_in.made_in.contains(&inner.keeper))
        };
        match (self.datagrams.0.iter().rev().find(receives), &address) {
            (Some(stand_in), _) => Ok(&stand_in.far_end),
            (None, Address::Path(path)) if !path.exists() => Err(Errno::ENOENT),
            (None, Address::Path(path)) => {
                Err(self.jail.deny(DenialKind::Connect, path, Errno::EACCES))
            }
            (None, Address::Abstract(name)) => {
                Err(self.jail.deny(DenialKind::Connect, abstract_label(name), Errno::ECONNREFUSED))
            }
            (None, Address::Internet(target)) => Err(self.deny_udp(*target)),
            (None, _) => Err(Errno::EAFNOSUPPORT),
        }
    }

    fn deny_udp(&self, target: SocketAddr) -> Errno {
        self.jail.deny(DenialKind::Other, format!("UDP to {target}"), Errno::ENETUNREACH)
    }

    pub fn connect_udp(&mut self, call: &Call, inode: u64, target: SocketAddr) -> Answer {
        if target.port() == DNS_PORT {
            self.serve_dns(call, inode, target).map(|()| Reply::DONE)
        } else if self.gateway.knows(target.ip()) || is_this_machine(target) {
            // Resolvers do this to rank the addresses that they were given, and send nothing.
            Err(Errno::ENETUNREACH)
        } else {
            Err(self.deny_udp(target))
        }
    }

    /// The caller's descriptor becomes the receiver's far end, so that plain writes arrive.
    pub fn connect_datagram_socket(&mut self, call: &Call, address: &Address) -> Answer {
        let close_on_exec = self.view.is_close_on_exec(call, call.socket);
        let receiver = self.receiver_for(call, address)?.as_fd();
        call.ticket.install(receiver, Some(call.socket), close_on_exec).map(|_| Reply::DONE)
    }

    /// Other sockets may go ahead: none of them can send beyond the jail, whatever the address is.
    pub fn send(&mut self, call: &Call, message: Message) -> Answer {
        let Ok((address, pieces)) = destination(call, message) else { return Ok(Reply::Continue) };
        let inode = self.socket_inode(call)?;
        if let Address::Internet(server) = address
            && server.port() == DNS_PORT
        {
            return self.serve_dns(call, inode, server).map(|()| Reply::Continue);
        }
        if !self.datagrams.contains(inode) {
            if let Address::Internet(target) = address
                && !is_this_machine(target)
            {
                self.deny_udp(target);
            }
            return Ok(Reply::Continue);
        }
        let datagram = gather(call, pieces)?;
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
        let sent = socket::send(self.receiver_for(call, &address)?.as_raw_fd(), &datagram, flags)?;
        Ok(Reply::Value(sent as i64))
    }
}

fn destination(call: &Call, message: Message) -> nix::Result<(Address, Pieces)> {
    let (to, pieces) = match message {
        Message::Plain { data, to } => (to, Pieces::One(data)),
        Message::Header(header) => {
            let [address, length, vector, count] = call.words(header)?;
            (Buffer(address, length), Pieces::Many { vector, count })
        }
    };
    Ok((Address::read(call, to)?, pieces))
}

enum Pieces {
    One(Buffer),
    Many { vector: u64, count: u64 },
}

fn gather(call: &Call, pieces: Pieces) -> nix::Result<Vec<u8>> {
    match pieces {
        Pieces::One(data) => call.bytes(data, LONGEST_DATAGRAM, Errno::EMSGSIZE),
        Pieces::Many { count, .. } if count > MAX_PIECES => Err(Errno::EMSGSIZE),
        Pieces::Many { vector, count } => (0..count).try_fold(Vec::new(), |mut datagram, index| {
            let [address, length] = call.words(vector.wrapping_add(index * 16))?;
            let room = LONGEST_DATAGRAM - datagram.len();
            datagram.extend(call.bytes(Buffer(address, length), room, Errno::EMSGSIZE)?);
            Ok(datagram)
        }),
    }
}
