//! Without namespaces a jail listens on the host's loopback, and still talks only to itself.
//! Every server here belongs to the test. Each runs with `--namespaces off`, and under Docker's filter.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;

use nix::sys::socket::{
    self, AddressFamily, Backlog, SockFlag, SockType, SockaddrIn, setsockopt, sockopt,
};

use crate::fixture::{Fixture, binary};
use crate::process::{Run, Running};
use crate::socket_calls::{jailed, scenario};
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    for layer in ["off", "auto"] {
        suite.in_layer(layer, jail_talks_to_itself);
        suite.in_layer(layer, another_jail_is_out_of_reach);
        suite.in_layer(layer, client_with_the_same_hop_count_is_dropped);
        suite.in_layer(layer, connect_on_a_listener_leaves_it_closed);
        suite.in_layer(layer, next_owner_of_a_port_is_out_of_reach);
        suite.in_layer(layer, port_of_an_outside_server_cannot_be_shared);
        suite.in_layer(layer, listener_with_its_own_ttl_is_explained);
        suite.in_layer(layer, wildcard_means_the_loopback_interface);
    }
    suite.each_outer_jail(inner_jail_cannot_reach_the_outer);
}

fn address_of(server: &Running) -> SocketAddr {
    format!("127.0.0.1:{}", server.stdout.text().split(' ').next().unwrap()).parse().unwrap()
}

/// Starts a scenario that prints a port, and goes on when it gets a line.
fn paused(mut command: Command) -> (Running, std::io::PipeWriter) {
    let (reader, writer) = std::io::pipe().unwrap();
    (command.stdin(reader).start().ready(), writer)
}

fn tcp_socket() -> std::os::fd::OwnedFd {
    socket::socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap()
}

fn jail_talks_to_itself(f: &Fixture) {
    let end = jailed(f, "", "probe tcp-to-self").finish();
    assert_eq!((&*end.succeeded(), &*end.stderr), ("", ""));
}

fn another_jail_is_out_of_reach(f: &Fixture) {
    let client = |server: &Running| format!("probe tcp-connect {}", address_of(server));
    let server = f.unjailed("exec probe tcp-serve").start().ready();
    f.unjailed(&client(&server)).succeeds();
    let server = jailed(f, "", "probe tcp-serve").start().ready();
    // A listener of its own must not open the other's.
    let script = format!("sh -ec 'probe tcp-to-self; {}'", client(&server));
    let end = jailed(f, "", &script).finish();
    assert!(end.stderr.starts_with("EACCES"), "{end}");
}

fn client_with_the_same_hop_count_is_dropped(f: &Fixture) {
    let greeting = |mut command: Command| {
        let (server, mut client) = (command.start().ready(), TcpStream::from(tcp_socket()));
        client.set_ttl(255).unwrap();
        let address = socket::SockaddrStorage::from(address_of(&server));
        socket::connect(client.as_raw_fd(), &address).unwrap();
        let mut greeting = String::new();
        let _ = client.read_to_string(&mut greeting);
        greeting
    };
    assert_eq!(greeting(f.unjailed("exec probe tcp-serve")), "hello");
    assert_eq!(greeting(jailed(f, "", "probe tcp-serve")), "");
}

fn connect_on_a_listener_leaves_it_closed(f: &Fixture) {
    let is_reachable = |command, patience| {
        let (server, _line) = paused(command);
        TcpStream::connect_timeout(&address_of(&server), Duration::from_secs(patience)).is_ok()
    };
    let command = scenario(f, "connect_to_own_listener");
    assert!(is_reachable(f.unjailed(&command), 60));
    assert!(!is_reachable(jailed(f, "", &command), 1));
}

fn next_owner_of_a_port_is_out_of_reach(f: &Fixture) {
    let reaches_it = |command| {
        let (client, mut line) = paused(command);
        let server = TcpListener::bind(address_of(&client)).unwrap();
        server.set_nonblocking(true).unwrap();
        line.write_all(b"\n").unwrap();
        client.finish().status.success() || server.accept().is_ok()
    };
    let command = scenario(f, "connect_after_closing");
    assert!(reaches_it(f.unjailed(&command)));
    assert!(!reaches_it(jailed(f, "", &command)));
}

fn port_of_an_outside_server_cannot_be_shared(f: &Fixture) {
    let server = TcpListener::from(tcp_socket());
    setsockopt(&server, sockopt::ReusePort, &true).unwrap();
    socket::bind(server.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, 0)).unwrap();
    socket::listen(&server, Backlog::MAXCONN).unwrap();
    let command = scenario(f, &format!("share_port {}", server.local_addr().unwrap().port()));
    f.unjailed(&command).succeeds();
    let end = jailed(f, "", &command).finish();
    assert!(end.stderr.contains("Address already in use"), "{end}");
}

fn listener_with_its_own_ttl_is_explained(f: &Fixture) {
    let command = scenario(f, "listener_with_its_own_ttl");
    assert_eq!(f.unjailed(&command).succeeds(), "255\n100");
    let end = jailed(f, "", &command).finish();
    assert_eq!(end.stdout.trim(), "255");
    for text in ["[Errno 13]", "its own TTL", "namespaces would allow it"] {
        assert!(end.stderr.contains(text), "{end}");
    }
}

fn wildcard_means_the_loopback_interface(f: &Fixture) {
    assert_eq!(jailed(f, "", &scenario(f, "wildcard_interface")).succeeds(), "b'lo'");
}

fn inner_jail_cannot_reach_the_outer(f: &Fixture) {
    let script = |jail: &str| {
        format!(
            "rm -f port; probe tcp-serve > port & until [ -s port ]; do sleep 0.1; done
            read -r port _ < port; {jail} probe tcp-connect 127.0.0.1:$port"
        )
    };
    let binary = binary();
    let outer = ["--allow-read", binary.to_str().unwrap()];
    f.jailed_with(&outer, &script("")).succeeds();
    f.jailed_with(&outer, &script("$BUILDJAIL run --")).finish().was_denied();
}
