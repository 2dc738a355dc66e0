//! Calls on sockets do what they do without a jail. The programs are in `socket_calls.py`.

use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener};
use std::process::{Command, Stdio};

use nix::sys::resource::{Resource, getrlimit};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use serde_json::Value;

use crate::fixture::{Fixture, binary};
use crate::process::Run;
use crate::suite::{Suite, needs_program, skip};

const PYTHON: &str = "/usr/bin/python3";

const SAME_EVERYWHERE: &[&str] = &[
    "every_local_address",
    "free_port_can_be_taken_again",
    "closed_port_refuses_until_it_listens",
    "each_end_hears_a_reset",
    "full_queue_delays_a_client",
    "waiting_client_fails_when_the_listener_closes",
    "accept_ends_for_each_reason",
    "connection_waits_for_a_free_descriptor",
    "forked_workers_share_a_listener",
    "signals_repeat_no_call",
    "signals_fail_no_call_that_cannot_block",
    "closed_sockets_leave_epoll",
    "full_datagram_queue_blocks",
    "every_way_to_send_a_datagram_arrives",
    "udp_socket_keeps_its_kind_and_options",
    "ranking_addresses_is_no_denial",
];

pub fn add(suite: &mut Suite) {
    for name in SAME_EVERYWHERE {
        for (layer, place) in
            [("off", ""), ("require", ""), ("auto", "::docker"), ("require", "::nested")]
        {
            suite.push(format!("socket_calls::{name}{place}"), layer, move |f| {
                works_and_is_denied_nothing(f, name, place)
            });
        }
    }
    suite.each_layer(second_connect_tells_of_a_timeout);
    suite.each_layer(lookups_work_with_few_and_many_open_files);
    suite.each_layer(closed_inotify_leaves_epoll);
    suite.each_layer(idle_resolvers_hold_up_no_connection);
    suite.each_layer(unix_server_outlasts_many_others);
    for layer in ["off", "require", "auto"] {
        suite.in_layer(layer, own_abstract_name_opens_no_server_of_another_type);
    }
    suite.in_layer("off", udp_fails_and_says_what_it_needs);
    suite.in_layer("require", udp_works);
    suite.in_layer("require", only_a_hosts_server_that_was_meant_is_mentioned);
    suite.in_layer("require", datagram_socket_shows_no_hidden_file);
    suite.in_layer("require", datagram_socket_takes_no_name_of_the_hosts);
}

/// The command line of one scenario.
pub fn scenario(f: &Fixture, name_and_arguments: &str) -> String {
    needs_program(PYTHON);
    f.write("project/node_modules/pkg/socket_calls.py", include_str!("socket_calls.py"));
    format!("{PYTHON} -IS socket_calls.py {name_and_arguments}")
}

/// In this test's layer, or if that is `auto`, under Docker's filter.
pub fn jailed(f: &Fixture, flags: &str, command: &str) -> Command {
    let host = if f.layer == "auto" { "probe host docker" } else { "" };
    let flags = format!("--namespaces {} --report $ROOT/report {flags}", f.layer);
    f.unjailed(&format!("exec {host} $BUILDJAIL run {flags} -- {command}"))
}

fn works_and_is_denied_nothing(f: &Fixture, name: &str, place: &str) {
    if TcpListener::bind("[::1]:0").is_err() {
        skip("this host has no IPv6");
    }
    let command = scenario(f, name);
    f.unjailed(&command).succeeds();
    let nest = if place == "::nested" { "$BUILDJAIL run --" } else { "" };
    let flags = format!("--allow-read {}", binary().display());
    jailed(f, &flags, &format!("{nest} {command}")).succeeds();
    let report: Value = serde_json::from_str(&f.read("report")).unwrap();
    let is_of_a_socket = |denial: &&Value| {
        denial["kind"] == "connect" && denial["target"] != "/run/nscd/socket"
            || denial["kind"] == "other"
    };
    assert_eq!(report["denials"].as_array().unwrap().iter().find(is_of_a_socket), None);
}

fn second_connect_tells_of_a_timeout(f: &Fixture) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    socket::listen(&server, Backlog::new(0).unwrap()).unwrap();
    let address = server.local_addr().unwrap();
    let _fills_the_queue = TcpStream::connect(address).unwrap();
    let command = scenario(f, &format!("second_connect_tells_of_a_timeout {}", address.port()));
    f.unjailed(&command).succeeds();
    needs_borrowing(f);
    jailed(f, &format!("--allow-net {address}"), &command).succeeds();
}

fn lookups_work_with_few_and_many_open_files(f: &Fixture) {
    jailed(f, "--max-open-files 64", &scenario(f, "lookup_among_open_files 0")).succeeds();
    if getrlimit(Resource::RLIMIT_NOFILE).unwrap().1 < 2048 {
        skip("the limit on open files is low");
    }
    jailed(f, "", &scenario(f, "lookup_among_open_files 1100")).succeeds();
}

fn closed_inotify_leaves_epoll(f: &Fixture) {
    needs_borrowing(f);
    jailed(f, "", &scenario(f, "closed_inotify_leaves_epoll")).succeeds();
}

fn needs_borrowing(f: &Fixture) {
    if !f.unjailed("probe call pidfd_getfd pidfd:$$ 0 0").finish().stderr.is_empty()
        && f.layer == "off"
    {
        skip("this host refuses pidfd_getfd");
    }
}

/// The jail's lookups never leave it. Each open resolver takes up a thread of the broker's.
fn idle_resolvers_hold_up_no_connection(f: &Fixture) {
    jailed(f, "", &scenario(f, "idle_resolvers_hold_up_no_connection")).succeeds();
}

fn unix_server_outlasts_many_others(f: &Fixture) {
    jailed(f, "", &scenario(f, "unix_server_outlasts_many_others")).succeeds();
}

fn own_abstract_name_opens_no_server_of_another_type(f: &Fixture) {
    let name = SocketAddr::from_abstract_name(f.root.to_str().unwrap()).unwrap();
    let server = UnixListener::bind_addr(&name).unwrap();
    server.set_nonblocking(true).unwrap();
    let command = scenario(f, "connect_past_own_name $ROOT");
    assert_eq!(jailed(f, "", &command).succeeds(), libc::ECONNREFUSED.to_string());
    assert!(server.accept().is_err());
    assert_eq!(f.unjailed(&command).succeeds(), "0");
    server.accept().unwrap();
}

fn udp_fails_and_says_what_it_needs(f: &Fixture) {
    f.unjailed(&scenario(f, "udp_to_self")).succeeds();
    for name in ["udp_to_self", "udp_server 0", "udp_server 5300"] {
        let end = jailed(f, "", &scenario(f, name)).finish();
        for text in ["[Errno 13]", "UDP", "namespaces would allow it", "Ubuntu 24.04", "Docker"] {
            assert!(end.stderr.contains(text), "{name}: {end}");
        }
    }
}

fn only_a_hosts_server_that_was_meant_is_mentioned(f: &Fixture) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    let end = jailed(f, "", &format!("probe tcp-connect {address}")).finish();
    assert!(end.stderr.contains("--allow-net"), "{end}");
    let end =
        jailed(f, "", &scenario(f, &format!("wait_for_own_server {}", address.port()))).finish();
    assert_eq!((&*end.succeeded(), &*end.stderr), ("", ""));
}

fn udp_works(f: &Fixture) {
    jailed(f, "", &scenario(f, "udp_to_self")).succeeds();
}

fn datagram_socket_shows_no_hidden_file(f: &Fixture) {
    let command = scenario(f, "datagram_errors $ROOT/outside/file $ROOT/outside/missing");
    let (missing, refused) = (libc::ENOENT, libc::ECONNREFUSED);
    assert_eq!(f.unjailed(&command).succeeds(), format!("{refused} {missing}"));
    assert_eq!(jailed(f, "", &command).succeeds(), format!("{missing} {missing}"));
}

fn datagram_socket_takes_no_name_of_the_hosts(f: &Fixture) {
    let name = UnixAddr::new_abstract(f.root.as_os_str().as_encoded_bytes()).unwrap();
    let is_free = |kind| {
        let own = socket::socket(AddressFamily::Unix, kind, SockFlag::SOCK_CLOEXEC, None).unwrap();
        socket::bind(own.as_raw_fd(), &name).is_ok()
    };
    let takes_it = |mut command: Command| {
        let _holder = command.stdin(Stdio::piped()).start().ready();
        !is_free(SockType::Datagram) || !is_free(SockType::SeqPacket)
    };
    let command = scenario(f, "hold_datagram_name $ROOT");
    assert!(!takes_it(jailed(f, "", &command)));
    assert!(takes_it(f.unjailed(&format!("exec {command}"))));
}
