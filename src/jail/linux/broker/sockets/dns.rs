//! Name lookups. Whatever the jail sends to port 53, at any address, is answered by the gateway.
//!
//! Its socket for that is a stand-in (see `datagrams`), which resolvers must take for real UDP.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, send};

use super::{Address, Answer, Buffer, Call, Reply, Sockets, duplicate};
use super::{internet::narrower_rules, request::AddressOut};
use crate::jail::DenialKind;

pub const DNS_PORT: u16 = 53;
const LONGEST_QUERY: usize = 1232;

impl Sockets<'_> {
    /// Makes the caller's datagram socket one that the gateway answers, as if it were `server`.
    pub fn serve_dns(
        &mut self,
        call: &Call,
        mut inode: u64,
        server: SocketAddr,
    ) -> nix::Result<()> {
        if !self.datagrams.contains(inode) {
            let flags = self.view.descriptor_flags(call, call.socket);
            let near_end;
            (inode, near_end) = self.datagrams.create(call, flags)?;
            let close_on_exec = flags & libc::O_CLOEXEC != 0;
            call.ticket.install(near_end.as_fd(), Some(call.socket), close_on_exec)?;
        }
        let stand_in = self.datagrams.get_mut(inode).ok_or(Errno::EBADF)?;
        if stand_in.name_server.is_none() {
            let far_end = duplicate(&stand_in.far_end)?;
            let (gateway, narrower, log) =
                (self.gateway.clone(), narrower_rules(call), self.jail.log.clone());
            self.lookups.spawn(move || {
                serve(&far_end, |query| {
                    let answer = gateway.answer(query, &narrower);
                    answer.denied.iter().for_each(|name| log.record(DenialKind::Lookup, name));
                    answer.reply
                });
            })?;
        }
        stand_in.name_server = Some(server);
        Ok(())
    }

    /// Resolvers check a reply's sender, and their own address. The kernel leaves alone the buffer
    /// for a sender that has no name, so what is put there first is what the caller finds.
    pub fn supply_address(&mut self, call: &Call, out: AddressOut) -> Answer {
        let inode =
            self.datagrams.answers_lookups().then(|| self.socket_inode(call).ok()).flatten();
        let Some(server) = inode.and_then(|inode| self.datagrams.get_mut(inode)?.name_server)
        else {
            return Ok(Reply::Continue);
        };
        let room_at = |address| {
            call.bytes(Buffer(address, 4), 4, Errno::EFAULT)
                .map(|bytes| u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
        };
        let fill = |address, room: u32, bytes: &[u8]| {
            call.write(address, &bytes[..bytes.len().min(room as usize)])
        };
        match out {
            AddressOut::Own(address, length) => {
                let own = Address::internet_bytes((Ipv4Addr::LOCALHOST, 49152).into());
                fill(address, room_at(length)?, &own)?;
                return call.write(length, &(own.len() as u32).to_ne_bytes()).map(|()| Reply::DONE);
            }
            AddressOut::Sender(address, length) => {
                fill(address, room_at(length)?, &Address::internet_bytes(server))?
            }
            AddressOut::Header(header) => match call.words(header)? {
                [0, _] => {}
                [address, room] => fill(address, room as u32, &Address::internet_bytes(server))?,
            },
        }
        Ok(Reply::Continue)
    }
}

/// Ends when the jail closes its end.
fn serve(socket: &OwnedFd, answer: impl Fn(&[u8]) -> Option<Vec<u8>>) {
    let mut query = [0; LONGEST_QUERY];
    while let Ok(length @ 1..) = recv(socket.as_raw_fd(), &mut query, MsgFlags::empty()) {
        if let Some(reply) = answer(&query[..length]) {
            let _ =
                send(socket.as_raw_fd(), &reply, MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL);
        }
    }
}
