//! TCP connections. For one that is granted, the broker connects a socket of the host's and puts it
//! in the place of the caller's, so that the data never passes through buildjail.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{
    self, AddressFamily, SockFlag, SockType, SockaddrStorage, getsockopt, sockopt,
};

use super::call::Call;
use super::listener::{Reply, Ticket};
use super::workers::{PATIENCE, Waiter};
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::net::{NetworkRules, Route};

const SO_NETNS_COOKIE: i32 = 71;

/// What a client may have set before it connects.
const CARRIED_OPTIONS: [(i32, i32); 9] = [
    (libc::SOL_SOCKET, libc::SO_KEEPALIVE),
    (libc::SOL_SOCKET, libc::SO_LINGER),
    (libc::SOL_SOCKET, libc::SO_RCVTIMEO),
    (libc::SOL_SOCKET, libc::SO_SNDTIMEO),
    (libc::IPPROTO_TCP, libc::TCP_NODELAY),
    (libc::IPPROTO_TCP, libc::TCP_KEEPIDLE),
    (libc::IPPROTO_TCP, libc::TCP_KEEPINTVL),
    (libc::IPPROTO_TCP, libc::TCP_KEEPCNT),
    (libc::IPPROTO_TCP, libc::TCP_USER_TIMEOUT),
];

/// The caller's socket, and how to put another in its place.
struct Swap {
    ticket: Ticket,
    old: OwnedFd,
    number: i32,
    close_on_exec: bool,
}

impl Swap {
    /// Returns whether the caller expects `connect` to wait.
    fn put(&self, new: BorrowedFd) -> nix::Result<bool> {
        for (level, name) in CARRIED_OPTIONS {
            if let Ok((value, length)) = option(self.old.as_fd(), level, name) {
                // SAFETY: `length` bytes of `value` were filled for this very option.
                unsafe {
                    libc::setsockopt(new.as_raw_fd(), level, name, value.as_ptr().cast(), length)
                };
            }
        }
        let mode =
            OFlag::from_bits_retain(fcntl(&self.old, FcntlArg::F_GETFL)?) & OFlag::O_NONBLOCK;
        fcntl(new, FcntlArg::F_SETFL(mode))?;
        self.ticket.install(new, Some(self.number), self.close_on_exec)?;
        Ok(mode.is_empty())
    }
}

impl Broker {
    /// `None` if the connection stays within the jail's own network.
    pub fn connect_outside(
        &mut self,
        call: &Call,
        socket: &OwnedFd,
        target: SocketAddr,
    ) -> Option<Answer> {
        let route = match self.gateway.route(target, &narrower_rules(call)) {
            Ok(route) => route,
            Err(refusal) if self.is_isolated(call) && is_this_machine(target) => {
                // With no listener in the jail, the script was after the host's.
                if !self.sockets.own_ports.contains(&target.port()) {
                    self.log.record(DenialKind::Connect, &refusal.target);
                    self.sockets.suspect(target.port(), refusal.target);
                }
                return None;
            }
            Err(refusal) => {
                return Some(Err(self.deny(DenialKind::Connect, refusal.target, Errno::EACCES)));
            }
        };
        Some(
            socket
                .try_clone()
                .map_err(|_| Errno::EMFILE)
                .and_then(|old| self.take_route(call, old, route, target.is_ipv6())),
        )
    }

    fn take_route(&self, call: &Call, old: OwnedFd, route: Route, is_ipv6: bool) -> Answer {
        let close_on_exec = self.view.is_close_on_exec(call, call.int(0));
        let swap = Swap { ticket: call.ticket.clone(), old, number: call.int(0), close_on_exec };
        let log = self.log.clone();
        match route {
            Route::Direct(target) => {
                // Java speaks IPv4 through IPv6 sockets, and expects to keep one.
                let new = begin_connecting(match target {
                    SocketAddr::V4(plain) if is_ipv6 => {
                        (plain.ip().to_ipv6_mapped(), plain.port()).into()
                    }
                    target => target,
                })?;
                if !swap.put(new.as_fd())? {
                    return Err(Errno::EINPROGRESS);
                }

                self.workers.answer(call, move |waiter| finish_connecting(&new, waiter))
            }
            // The jail must not hold this socket while it still speaks to the proxy.
            Route::Proxied(tunnel) => self.workers.answer(call, move |_| {
                let stream = tunnel.open().map_err(|error| {
                    log.warn_once(error.to_string());
                    error.raw_os_error().map_or(Errno::ECONNREFUSED, Errno::from_raw)
                })?;
                swap.put(stream.as_fd()).map(|_| Reply::DONE)
            }),
        }
    }
}

pub fn narrower_rules(call: &Call) -> Vec<NetworkRules> {
    call.inner_jails.iter().map(|inner| inner.network.clone()).collect()
}

pub fn is_this_machine(target: SocketAddr) -> bool {
    let address = target.ip().to_canonical();
    address.is_loopback() || address.is_unspecified()
}

/// Whether a socket belongs to the broker's network, rather than to a jail's own.
pub fn is_of_the_host(socket: &OwnedFd) -> bool {
    let network = |socket: &OwnedFd| option(socket.as_fd(), libc::SOL_SOCKET, SO_NETNS_COOKIE);
    let own = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None);
    match (network(socket), own.and_then(|own| network(&own))) {
        (Ok(callers), Ok(own)) => callers == own,
        _ => true,
    }
}

fn option(socket: BorrowedFd, level: i32, name: i32) -> nix::Result<([u8; 16], libc::socklen_t)> {
    // The cookie must be asked for at exactly its size; the others say how much they filled.
    let (mut value, mut length) = ([0; 16], if name == SO_NETNS_COOKIE { 8 } else { 16 });
    // SAFETY: `value` has room for `length` bytes.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, value.as_mut_ptr().cast(), &mut length)
    })?;
    Ok((value, length))
}

fn begin_connecting(target: SocketAddr) -> nix::Result<OwnedFd> {
    let family = if target.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let new = socket::socket(
        family,
        SockType::Stream,
        SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK,
        None,
    )?;
    match socket::connect(new.as_raw_fd(), &SockaddrStorage::from(target)) {
        Ok(()) | Err(Errno::EINPROGRESS) => Ok(new),
        Err(error) => Err(error),
    }
}

fn finish_connecting(socket: &OwnedFd, waiter: &Waiter) -> Answer {
    while poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLOUT)], PATIENCE)? == 0 {
        waiter.still_waits()?;
    }
    match getsockopt(socket, sockopt::SocketError)? {
        0 => Ok(Reply::DONE),
        error => Err(Errno::from_raw(error)),
    }
}
