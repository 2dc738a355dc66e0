//! A real datagram socket can send to any address, and `sendmsg` hides the address from the filter.
//! So the jail gets a stand-in: one end of a sequenced-packet pair, which can reach only its other
//! end. The broker holds that end, and delivers addressed datagrams among the stand-ins.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockType};
use nix::sys::stat::fstat;

use super::address::{Address, abstract_label};
use super::call::{Call, PathAt};
use super::internet::is_this_machine;
use super::listener::Reply;
use super::names::DNS_PORT;
use super::sockets::SOCKET_TYPE;
use super::{Answer, Broker};
use crate::jail::DenialKind;

const MOST_STAND_INS: usize = 256;
const LONGEST_DATAGRAM: usize = 208 << 10;
const MOST_PIECES: u64 = 1024;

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
    socket::socketpair(
        AddressFamily::Unix,
        SockType::SeqPacket,
        None,
        flags | SockFlag::SOCK_CLOEXEC,
    )
}

impl StandIns {
    /// Returns the jail's end and its inode number.
    pub fn create(&mut self, call: &Call, flags: i32) -> nix::Result<(u64, OwnedFd)> {
        self.forget_closed();
        if self.0.len() >= MOST_STAND_INS {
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
        self.0.retain(|stand_in| {
            poll(
                &mut [PollFd::new(stand_in.far_end.as_fd(), PollFlags::empty())],
                PollTimeout::ZERO,
            ) != Ok(1)
        });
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

impl Broker {
    pub fn datagram_pair(&self, call: &Call) -> Answer {
        let flags = call.int(1);
        if flags & SOCKET_TYPE != libc::SOCK_DGRAM {
            return Err(Errno::EPROTONOSUPPORT);
        }
        // A bad pointer should fail before the caller has descriptors that it cannot close.
        call.write(call.arguments[3], &[0xff; 8])?;
        let (first, second) = pair(SockFlag::from_bits_truncate(flags & libc::SOCK_NONBLOCK))?;
        let install =
            |end: OwnedFd| call.ticket.install(end.as_fd(), None, flags & libc::SOCK_CLOEXEC != 0);
        let numbers = [install(first)?.to_ne_bytes(), install(second)?.to_ne_bytes()];
        call.write(call.arguments[3], numbers.as_flattened()).map(|()| Reply::DONE)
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
    fn mailbox(&mut self, call: &Call, address: &Address) -> nix::Result<&OwnedFd> {
        self.datagrams.forget_closed();
        let address = self.real_address(call, address)?;
        let receives = |stand_in: &&StandIn| {
            stand_in.name.as_ref() == Some(&address)
                && call.inner_jails.iter().all(|inner| stand_in.made_in.contains(&inner.keeper))
        };
        match (self.datagrams.0.iter().rev().find(receives), &address) {
            (Some(stand_in), _) => Ok(&stand_in.far_end),
            (None, Address::Path(path)) if !path.exists() => Err(Errno::ENOENT),
            (None, Address::Path(path)) => Err(self.deny(DenialKind::Connect, path, Errno::EACCES)),
            (None, Address::Abstract(name)) => {
                Err(self.deny(DenialKind::Connect, abstract_label(name), Errno::ECONNREFUSED))
            }
            (None, Address::Internet(target)) => Err(self.deny_udp(*target)),
            (None, _) => Err(Errno::EAFNOSUPPORT),
        }
    }

    fn deny_udp(&self, target: SocketAddr) -> Errno {
        self.deny(DenialKind::Other, format!("UDP to {target}"), Errno::ENETUNREACH)
    }

    pub fn connect_udp(&mut self, call: &Call, inode: u64, target: SocketAddr) -> Answer {
        if target.port() == DNS_PORT {
            self.answer_lookups(call, inode, target).map(|()| Reply::DONE)
        } else if self.gateway.knows(target.ip()) || is_this_machine(target) {
            // Resolvers do this to rank the addresses that they were given, and send nothing.
            Err(Errno::ENETUNREACH)
        } else {
            Err(self.deny_udp(target))
        }
    }

    /// The caller's descriptor becomes the receiver's far end, so that plain writes arrive.
    pub fn connect_datagram_socket(&mut self, call: &Call, address: &Address) -> Answer {
        let close_on_exec = self.view.is_close_on_exec(call, call.int(0));
        call.ticket.install(
            self.mailbox(call, address)?.as_fd(),
            Some(call.int(0)),
            close_on_exec,
        )?;
        Ok(Reply::DONE)
    }

    /// Other sockets may go ahead: none of them can send beyond the jail, whatever the address is.
    pub fn send(&mut self, call: &Call) -> Answer {
        let Ok((address, pieces)) = addressed_message(call) else { return Ok(Reply::Continue) };
        let inode = self.socket_inode(call)?;
        if let Address::Internet(server) = address
            && server.port() == DNS_PORT
        {
            return self.answer_lookups(call, inode, server).map(|()| Reply::Continue);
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
        let sent = socket::send(self.mailbox(call, &address)?.as_raw_fd(), &datagram, flags)?;
        Ok(Reply::Value(sent as i64))
    }
}

enum Pieces {
    One { address: u64, length: u64 },
    Many { vector: u64, count: u64 },
}

fn addressed_message(call: &Call) -> nix::Result<(Address, Pieces)> {
    let [_, message, length, _, address, address_length] = call.arguments;
    if call.name == "sendto" {
        return Ok((
            Address::read(call, address, address_length)?,
            Pieces::One { address: message, length },
        ));
    }
    let [address, address_length, vector, count] = call.words(message)?;
    Ok((Address::read(call, address, address_length)?, Pieces::Many { vector, count }))
}

fn gather(call: &Call, pieces: Pieces) -> nix::Result<Vec<u8>> {
    match pieces {
        Pieces::One { address, length } => {
            call.bytes(address, length, LONGEST_DATAGRAM, Errno::EMSGSIZE)
        }
        Pieces::Many { count, .. } if count > MOST_PIECES => Err(Errno::EMSGSIZE),
        Pieces::Many { vector, count } => (0..count).try_fold(Vec::new(), |mut datagram, index| {
            let [address, length] = call.words(vector.wrapping_add(index * 16))?;
            datagram.extend(call.bytes(
                address,
                length,
                LONGEST_DATAGRAM - datagram.len(),
                Errno::EMSGSIZE,
            )?);
            Ok(datagram)
        }),
    }
}
