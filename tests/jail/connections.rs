//! TCP sockets of the host's that a jail holds. Every server here belongs to the test.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::fixture::Fixture;
use crate::process::{Run, wait_until};
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(inherited_connection_cannot_be_pointed_elsewhere);
    suite.in_layer("require", inherited_socket_cannot_take_a_port);
    suite.each_layer(a_refusal_is_told_as_without_a_jail);
    suite.each_layer(closing_a_connection_reaches_the_server);
    suite.each_case(option_that_sends_elsewhere_is_refused, SENDING_OPTIONS);
}

fn inherited_connection_cannot_be_pointed_elsewhere(f: &Fixture) {
    let [first, second] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    second.set_nonblocking(true).unwrap();
    let connection = || OwnedFd::from(TcpStream::connect(first.local_addr().unwrap()).unwrap());
    let [high, low] = second.local_addr().unwrap().port().to_be_bytes();
    let address = i64::from_le_bytes([libc::AF_INET as u8, 0, high, low, 127, 0, 0, 1]);
    let script =
        format!("probe call connect 0 words:0 16 || true; probe call connect 0 words:{address} 16");
    f.jailed(&script).stdin(connection()).finish().was_denied();
    assert!(second.accept().is_err());
    f.unjailed(&script).stdin(connection()).succeeds();
    wait_until("the server hears the unjailed client", || second.accept().is_ok());
}

fn inherited_socket_cannot_take_a_port(f: &Fixture) {
    let any_local_port = i64::from_le_bytes([libc::AF_INET as u8, 0, 0, 0, 127, 0, 0, 1]);
    for script in [&format!("probe call bind 0 words:{any_local_port} 16"), "probe call listen 0 1"]
    {
        let takes_a_port = |mut command: Command| {
            let unbound =
                socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None);
            let unbound = TcpListener::from(unbound.unwrap());
            command.stdin(OwnedFd::from(unbound.try_clone().unwrap())).finish();
            unbound.local_addr().unwrap().port() != 0
        };
        assert!(takes_a_port(f.unjailed(script)) && !takes_a_port(f.jailed(script)), "{script}");
    }
}

fn connect_twice(f: &Fixture, address: SocketAddr) -> (String, Command) {
    let script = format!("probe tcp-connect-twice {address}");
    let jailed = f.jailed_with(&["--allow-net", &address.to_string()], &script);
    (script, jailed)
}

fn a_refusal_is_told_as_without_a_jail(f: &Fixture) {
    // A client's port is taken, and nobody listens on it.
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = TcpStream::connect(server.local_addr().unwrap()).unwrap();
    let (script, mut jailed) = connect_twice(f, client.local_addr().unwrap());
    let told = f.unjailed(&script).succeeds();
    assert!(told.contains("ECONNREFUSED"), "{told}");
    assert_eq!(jailed.succeeds(), told);
}

fn closing_a_connection_reaches_the_server(f: &Fixture) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let _client = connect_twice(f, server.local_addr().unwrap()).1.stdin(Stdio::piped()).start();
    let mut accepted = None;
    wait_until("the client connects", || server.accept().map(|it| accepted = Some(it.0)).is_ok());
    let accepted = accepted.unwrap();
    accepted.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    assert_eq!(io::read_to_string(accepted).unwrap(), "");
}

/// A socket's family, and an option's level, name, value and size. These values send nothing.
const SENDING_OPTIONS: &[(&str, (i32, &str))] = &[
    ("source_route", (libc::AF_INET, "0 4 0 0")),
    ("all_groups", (libc::AF_INET, "0 49 words:0 4")),
    ("least_ttl", (libc::AF_INET, "0 21 words:0 4")),
    ("least_hop_count", (libc::AF_INET6, "41 73 words:0 4")),
    ("routing_header", (libc::AF_INET6, "41 57 0 0")),
];

fn option_that_sends_elsewhere_is_refused(f: &Fixture, (family, option): (i32, &str)) {
    let act = format!("probe call setsockopt tcp:{family} {option}");
    if f.unjailed(&act).finish().stderr.contains("EPERM") {
        crate::suite::skip("this kernel keeps the option for root");
    }
    f.guard(&act);
    let usual =
        "probe call setsockopt tcp:2 0 1 words:16 4; probe call setsockopt tcp:2 0 11 words:1 4";
    f.jailed(usual).succeeds();
}
