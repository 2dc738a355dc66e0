//! TCP connections. For one that is granted, the broker connects a socket of the host's, so that the
//! data never passes through buildjail. It replaces the caller's, unless that is a host socket.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage};

use super::{Answer, Call, Reply, Sockets, Ticket, Waiter, duplicate, push_bounded, sys};
use crate::jail::DenialKind;
use crate::net::{NetworkRules, Route};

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
    /// After a failure the caller keeps its own socket, and can try again.
    fn connect_new(&self, target: SocketAddr, waiter: &Waiter) -> Answer {
        let family = if target.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
        let new = socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
        self.copy_options(new.as_fd())?;
        let result = waiter.connect(&new, &SockaddrStorage::from(target));
        if is_under_way(result) {
            self.put(new.as_fd())?;
        }
        result.map(|()| Reply::DONE)
    }

    fn put(&self, new: BorrowedFd) -> nix::Result<()> {
        self.ticket.install(new, Some(self.number), self.close_on_exec).map(drop)
    }

    fn copy_options(&self, new: BorrowedFd) -> nix::Result<()> {
        for (level, name) in CARRIED_OPTIONS {
            sys::copy_option(self.old.as_fd(), new, level, name);
        }
        let mode =
            OFlag::from_bits_retain(fcntl(&self.old, FcntlArg::F_GETFL)?) & OFlag::O_NONBLOCK;
        fcntl(new, FcntlArg::F_SETFL(mode)).map(drop)
    }
}

impl Sockets<'_> {
    /// `None` if the connection stays within the jail's own network.
    pub fn connect_tcp(&mut self, call: &Call, socket: &OwnedFd, to: SocketAddr) -> Option<Answer> {
        let route = match self.gateway.route(to, &narrower_rules(call)) {
            Ok(route) => route,
            Err(refusal) if self.jail.is_isolated(call) && is_this_machine(to) => {
                // With no listener in the jail, the script was after the host's.
                if !self.own_ports.contains(&to.port()) {
                    self.jail.log.record(DenialKind::Connect, &refusal.target);
                    push_bounded(&mut self.pending_denials, (to.port(), refusal.target));
                }
                return None;
            }
            Err(refusal) => {
                return Some(Err(self.jail.deny(
                    DenialKind::Connect,
                    refusal.target,
                    Errno::EACCES,
                )));
            }
        };
        Some(self.take_route(call, socket, route, to.is_ipv6()))
    }

    /// Some clients `connect` again to learn how the first call has ended. The broker has let go
    /// of that socket, so that it closes when the jail closes it, and asks the host's table.
    pub fn outcome_of_connecting(&self, inode: u64) -> Errno {
        const STATE: usize = 3;
        const INODE: usize = 9;
        const SYN_SENT: &str = "02";
        let open = |table| self.view.host_proc.open(table, OFlag::O_RDONLY).ok().map(File::from);
        let tables = ["self/net/tcp", "self/net/tcp6"].into_iter().filter_map(open);
        let mut rows = tables.flat_map(|table| BufReader::new(table).lines().map_while(Result::ok));
        let inode = inode.to_string();
        match rows.find(|row| row.split_whitespace().nth(INODE) == Some(&inode)) {
            Some(row) if row.split_whitespace().nth(STATE) == Some(SYN_SENT) => Errno::EALREADY,
            Some(_) => Errno::EISCONN,
            None => Errno::ECONNREFUSED,
        }
    }

    fn take_route(&self, call: &Call, socket: &OwnedFd, route: Route, is_ipv6: bool) -> Answer {
        let swap = Swap {
            ticket: call.ticket.clone(),
            old: duplicate(socket)?,
            number: call.socket,
            close_on_exec: self.view.is_close_on_exec(call, call.socket),
        };
        let (log, held, dialers) = (self.jail.log.clone(), self.held.clone(), self.dialers.clone());
        match route {
            Route::Direct(target) => {
                // Java speaks IPv4 through IPv6 sockets, and expects to keep one.
                let target = match target {
                    SocketAddr::V4(plain) if is_ipv6 => {
                        (plain.ip().to_ipv6_mapped(), plain.port()).into()
                    }
                    target => target,
                };
                if !is_host_socket(socket) || target.is_ipv6() != is_ipv6 {
                    let connect = move |waiter: &Waiter| swap.connect_new(target, waiter);
                    return self.workers.answer(call, connect);
                }
                self.workers.answer(call, move |waiter| {
                    let result = waiter.connect(&swap.old, &SockaddrStorage::from(target));
                    if is_under_way(result) {
                        held.release(&swap.old);
                    }
                    result.map(|()| Reply::DONE)
                })
            }
            // The jail must not hold this socket while it still speaks to the proxy.
            Route::Dialed(dialer) => self.workers.answer(call, move |waiter| {
                let warn = move |error: io::Error| log.warn_once(error.to_string());
                let later = warn.clone();
                let stream =
                    waiter.delegate(&dialers, || dialer.open(later))?.map_err(|error| {
                        let number = match error.kind() {
                            ErrorKind::TimedOut => Errno::ETIMEDOUT,
                            ErrorKind::HostUnreachable => Errno::EHOSTUNREACH,
                            ErrorKind::NetworkUnreachable => Errno::ENETUNREACH,
                            _ => Errno::ECONNREFUSED,
                        };
                        warn(error);
                        number
                    })?;
                held.release(&swap.old);
                swap.copy_options(stream.as_fd())?;
                swap.put(stream.as_fd()).map(|()| Reply::DONE)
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
pub fn is_host_socket(socket: &OwnedFd) -> bool {
    let network =
        |socket: &OwnedFd| sys::option(socket.as_fd(), libc::SOL_SOCKET, sys::SO_NETNS_COOKIE);
    let own = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None);
    match (network(socket), own.and_then(|own| network(&own))) {
        (Ok(callers), Ok(own)) => callers == own,
        _ => true,
    }
}

/// `ENOENT` means that the caller has gone.
fn is_under_way(result: nix::Result<()>) -> bool {
    matches!(result, Ok(()) | Err(Errno::EINPROGRESS | Errno::EINTR | Errno::ENOENT))
}
