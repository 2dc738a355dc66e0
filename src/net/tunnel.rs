//! One connection through the company proxy.

use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream, ToSocketAddrs};
use std::time::Duration;

use super::host_rule::with_port;
use super::http::{HEAD_TIME, read_response};
use super::http_forward::HttpForwarder;
use super::proxy::Server;
use super::quota::Quota;
use super::request::Peer;

/// For each of the proxy's addresses.
const CONNECT_TIME: Duration = Duration::from_secs(10);
const MOST_ADDRESSES: usize = 3;

#[derive(Debug)]
pub struct Tunnel(Option<Plan>);

#[derive(Debug)]
struct Plan {
    server: Server,
    host: String,
    port: u16,
    forwarders: Quota,
}

impl Tunnel {
    pub(super) fn new(server: Server, host: String, port: u16, forwarders: Quota) -> Self {
        Self(Some(Plan { server, host, port, forwarders }))
    }

    /// For an allowed name that has no address here and no proxy for its port: a failure, but no
    /// denial, since no grant would help.
    pub(super) fn unreachable() -> Self {
        Self(None)
    }

    /// A stream that behaves as if connected to the host. Takes at most a minute, once the proxy's
    /// own name is resolved.
    pub fn open(self) -> io::Result<TcpStream> {
        let Plan { server, host, port, forwarders } = self.0.ok_or_else(|| {
            io::Error::new(ErrorKind::HostUnreachable, "no address, and no proxy for this port")
        })?;
        let named = |error: io::Error| {
            io::Error::new(error.kind(), format!("the proxy {server} failed: {error}"))
        };
        let proxy = connect(&server).map_err(named)?;
        let authority = with_port(&host, port);
        if port != 80 {
            handshake(&proxy, &server, &authority).map_err(named)?;
            return Ok(proxy);
        }
        // Proxies refuse CONNECT to port 80.
        let (theirs, client) = loopback_pair()?;
        let authority = authority.trim_end_matches(":80").to_owned();
        let peer = Peer::Proxy { authorization: server.authorization() };
        forwarders.spawn(move || {
            HttpForwarder { client: &client, upstream: proxy, authority, peer }.run()
        })?;
        Ok(theirs)
    }
}

fn connect(server: &Server) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::HostUnreachable.into());
    for address in (&*server.host, server.port).to_socket_addrs()?.take(MOST_ADDRESSES) {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIME));
    }
    outcome
}

fn handshake(mut proxy: &TcpStream, server: &Server, authority: &str) -> io::Result<()> {
    let authorization = server.authorization();
    let request =
        format!("CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n{authorization}\r\n");
    proxy.write_all(request.as_bytes())?;
    let why = match read_response(proxy, HEAD_TIME)?.0 {
        200..300 => return proxy.set_read_timeout(None),
        407 => "it wants another user name or password (status 407)".to_owned(),
        status => format!("it refused {authority} (status {status})"),
    };
    Err(io::Error::new(ErrorKind::ConnectionRefused, why))
}

/// TCP rather than a socket pair, because clients set TCP options and ask for the peer's address.
fn loopback_pair() -> io::Result<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let near = TcpStream::connect_timeout(&listener.local_addr()?, CONNECT_TIME)?;
    loop {
        // Check the peer: another local process could connect first, to use the proxy's credentials.
        let (far, peer) = listener.accept()?;
        if peer == near.local_addr()? {
            return Ok((near, far));
        }
    }
}
