//! Whom a jail can talk to. Every server here belongs to the test.

use std::io;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::{UnixDatagram, UnixListener};
#[cfg(target_os = "linux")]
use std::os::{linux::net::SocketAddrExt, unix::net::SocketAddr};
use std::process::Command;
use std::time::Duration;

use crate::fixture::Fixture;
use crate::process::{Run, wait_until};
use crate::suite::{Suite, skip};

pub fn add(suite: &mut Suite) {
    suite.each_case(host_tcp_port_is_closed, TCP);
    suite.each_layer(host_udp_port_is_closed);
    suite.each_layer(host_cannot_call_in);
    suite.each_case(outside_unix_stream_is_closed, UNIX_PATHS);
    #[cfg(target_os = "linux")]
    suite.each_layer(outside_abstract_stream_is_closed);
    suite.each_case(outside_unix_datagram_is_closed, DATAGRAM_CALLS);
    #[cfg(target_os = "linux")]
    suite.each_case(outside_abstract_datagram_is_closed, DATAGRAM_CALLS);
    suite.each_layer(only_a_write_grant_opens_a_unix_socket);
    suite.each_case(own_sockets_work, OWN_SOCKETS);
}

/// What counts is whether the server hears anything, whatever the sender is told.
#[track_caller]
fn is_heard_only_unjailed<T>(f: &Fixture, script: &str, receive: impl Fn() -> io::Result<T>) {
    let jailed = f.jailed(script).finish();
    assert!(matches!(jailed.status.code(), Some(0 | 1)), "{jailed}");
    assert!(receive().is_err(), "the jail reached the server");
    f.works_unjailed(script);
    wait_until("the server hears the unjailed client", || receive().is_ok());
}

const TCP: &[(&str, (&str, &str))] = &[
    ("ipv4", ("tcp-connect", "127.0.0.1:0")),
    ("ipv6", ("tcp-connect", "[::1]:0")),
    #[cfg(target_os = "linux")]
    ("fast_open", ("tcp-fast-open", "127.0.0.1:0")),
];

fn host_tcp_port_is_closed(f: &Fixture, (action, address): (&str, &str)) {
    let Ok(server) = TcpListener::bind(address) else { skip(format!("cannot bind {address}")) };
    server.set_nonblocking(true).unwrap();
    let script = format!("probe {action} '{}'", server.local_addr().unwrap());
    is_heard_only_unjailed(f, &script, || server.accept());
}

fn host_udp_port_is_closed(f: &Fixture) {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let script = format!("probe udp-send {}", server.local_addr().unwrap());
    is_heard_only_unjailed(f, &script, || server.recv(&mut [0; 8]));
}

fn host_cannot_call_in(f: &Fixture) {
    let is_reachable = |mut command: Command, patience| {
        let server = command.start().ready();
        let port: u16 = server.stdout.text().split(' ').next().unwrap().parse().unwrap();
        // A port that can be bound here is not the server's, and one that cannot is tried.
        port != 0
            && TcpListener::bind(("127.0.0.1", port)).is_err()
            && TcpStream::connect_timeout(&([127, 0, 0, 1], port).into(), patience).is_ok()
    };
    assert!(is_reachable(f.unjailed("exec probe tcp-serve"), Duration::from_secs(60)));
    // Without namespaces the client gets no answer at all.
    assert!(!is_reachable(f.jailed("exec probe tcp-serve"), Duration::from_secs(1)));
}

fn unix_server(f: &Fixture, path: &str) -> UnixListener {
    let server = UnixListener::bind(f.path(path)).unwrap();
    server.set_nonblocking(true).unwrap();
    server
}

const UNIX_PATHS: &[(&str, (&str, &str))] = &[
    ("ungranted", ("outside/s", "probe unix-connect $ROOT/outside/s")),
    ("readable", ("project/node_modules/dep/s", "probe unix-connect ../dep/s")),
    #[cfg(target_os = "linux")]
    ("in_the_package", ("project/node_modules/pkg/s", "probe unix-connect s")),
    ("symlink", ("project/node_modules/dep/s", "ln -sf ../dep/s s; probe unix-connect s")),
];

fn outside_unix_stream_is_closed(f: &Fixture, (path, script): (&str, &str)) {
    let server = unix_server(f, path);
    is_heard_only_unjailed(f, script, || server.accept());
}

#[cfg(target_os = "linux")]
fn abstract_address(f: &Fixture) -> SocketAddr {
    SocketAddr::from_abstract_name(f.root.to_str().unwrap()).unwrap()
}

#[cfg(target_os = "linux")]
fn outside_abstract_stream_is_closed(f: &Fixture) {
    let server = UnixListener::bind_addr(&abstract_address(f)).unwrap();
    server.set_nonblocking(true).unwrap();
    is_heard_only_unjailed(f, "probe unix-connect @$ROOT", || server.accept());
}

const DATAGRAM_CALLS: &[(&str, &str)] = &[
    ("connect", "connect"),
    ("sendto", "sendto"),
    ("sendmsg", "sendmsg"),
    ("pair_connect", "pair-connect"),
    ("pair_sendto", "pair-sendto"),
    ("pair_sendmsg", "pair-sendmsg"),
    #[cfg(target_os = "linux")]
    ("pair_sendmmsg", "pair-sendmmsg"),
];

fn outside_unix_datagram_is_closed(f: &Fixture, call: &str) {
    let server = UnixDatagram::bind(f.path("project/node_modules/dep/s")).unwrap();
    server.set_nonblocking(true).unwrap();
    let script = format!("probe unix-send {call} ../dep/s");
    is_heard_only_unjailed(f, &script, || server.recv(&mut [0; 8]));
}

#[cfg(target_os = "linux")]
fn outside_abstract_datagram_is_closed(f: &Fixture, call: &str) {
    let server = UnixDatagram::bind_addr(&abstract_address(f)).unwrap();
    server.set_nonblocking(true).unwrap();
    let script = format!("probe unix-send {call} @$ROOT");
    is_heard_only_unjailed(f, &script, || server.recv(&mut [0; 8]));
}

fn only_a_write_grant_opens_a_unix_socket(f: &Fixture) {
    let (server, script) = (unix_server(f, "home/s"), "probe unix-connect $ROOT/home/s");
    f.jailed_with(&["--allow-read", "~/s"], script).finish().was_denied();
    f.jailed_with(&["--allow-write", "~/s"], script).succeeds();
    server.accept().unwrap();

    let (server, script) = (unix_server(f, "outside/s"), "probe unix-connect $ROOT/outside/s");
    f.jailed_with(&["--allow-write", "../../../outside"], script).succeeds();
    server.accept().unwrap();
}

const OWN_SOCKETS: &[(&str, &str)] = &[
    ("pairs", "probe socket-pairs"),
    ("in_the_package", "probe unix-to-self s"),
    ("in_tmpdir", "probe unix-to-self $TMPDIR/s"),
    #[cfg(target_os = "linux")]
    ("abstract", "probe unix-to-self @$ROOT"),
    ("abstract_name_again", "probe unix-bind @$ROOT; probe unix-bind @$ROOT"),
];

fn own_sockets_work(f: &Fixture, script: &str) {
    f.jailed(script).succeeds();
}
