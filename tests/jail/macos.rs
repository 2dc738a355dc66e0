//! What macOS keeps by other means than Linux, and the topics that it lacks.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use crate::fixture::Fixture;
use crate::process::{Run, wait_until};
use crate::suite::{Suite, needs_program, skip};

const LINUX_TOPICS: &[&str] =
    &["broker", "denials", "hosts", "lifetime", "metadata", "namespaces", "network", "processes"];

pub fn add(suite: &mut Suite) {
    for topic in LINUX_TOPICS {
        suite.push(format!("{topic}::all"), "auto", |_| skip("only for Linux"));
    }
    suite.each_case(metadata_changes_only_inside, METADATA);
    suite.once(another_process_is_out_of_reach);
    suite.once(an_inherited_descriptor_is_closed);
    suite.once(a_daemon_ends_with_the_command);
    suite.each_case(a_daemon_ends_when_buildjail_is_killed, &[("alone", false), ("group", true)]);
    suite.once(the_proxy_carries_only_what_is_granted);
    suite.once(a_denied_write_gets_an_offer);
    suite.once(a_nested_run_warns_and_stays_in_the_outer_jail);
    suite.once(another_programs_sandbox_stops_the_run);
    suite.once(locked_files_do_not_keep_the_home);
    suite.once(another_spelling_of_the_home_is_refused);
    suite.once(doctor_finds_every_promise_kept);
}

const METADATA: &[(&str, &str)] = &[
    ("mode", "chmod 700"),
    ("times", "touch -t 200101010000"),
    ("xattr", "xattr -w user.a value"),
    ("flags", "chflags nodump"),
];

fn metadata_changes_only_inside(f: &Fixture, change: &str) {
    f.guard(&format!("{change} ../dep/index.js"));
    f.jailed(&format!("{change} own")).succeeds();
}

fn another_process_is_out_of_reach(f: &Fixture) {
    let other = f.unjailed("exec probe idle").start().ready();
    f.guard(&format!("kill -CONT {}", other.pid()));
    f.guard(&format!("renice 19 -p {}", other.pid()));
}

fn an_inherited_descriptor_is_closed(f: &Fixture) {
    let read = "sh -c 'cat <&7' 7< $ROOT/outside/file";
    f.unjailed(&format!("$BUILDJAIL run -- {read}")).finish().was_denied();
    f.unjailed(read).succeeds();
}

/// Starts an orphan in a session of its own, and prints `ready PID` once it runs.
const DAEMON: &str = "rm -f up; mkfifo up; (probe daemon > up 2>&1 &); head -n 1 up";

fn pid_in(output: &str) -> Pid {
    Pid::from_raw(output.trim().trim_start_matches("ready ").parse().unwrap())
}

fn wait_for_the_end_of(daemon: Pid) {
    wait_until("the daemon has ended", || kill(daemon, None).is_err());
}

fn a_daemon_ends_with_the_command(f: &Fixture) {
    wait_for_the_end_of(pid_in(&f.jailed(DAEMON).succeeds()));
    let unjailed = pid_in(&f.unjailed(DAEMON).succeeds());
    kill(unjailed, Signal::SIGKILL).expect("without a jail it lives on");
}

fn a_daemon_ends_when_buildjail_is_killed(f: &Fixture, with_its_group: bool) {
    let jail = f.jailed(&format!("{DAEMON}; sleep 100")).process_group(0).start().ready();
    let daemon = pid_in(&jail.stdout.text());
    kill(daemon, None).unwrap();
    match with_its_group {
        true => killpg(jail.pid(), Signal::SIGKILL).unwrap(),
        false => kill(jail.pid(), Signal::SIGKILL).unwrap(),
    }
    wait_for_the_end_of(daemon);
}

/// Answers every request with `page`, and returns its address.
fn serve() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let _ = client.read(&mut [0; 4096]);
            let _ = client.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npage");
        }
    });
    address
}

fn the_proxy_carries_only_what_is_granted(f: &Fixture) {
    needs_program("curl");
    let (granted, other) = (serve(), serve());
    let flags = ["--allow-net", &granted];
    assert_eq!(f.jailed_with(&flags, &format!("curl -fsS http://{granted}")).succeeds(), "page");
    let script = format!("curl -fsS http://{other} || false");
    f.guard_with(&flags, &script);
    let end = f.jailed_with(&flags, &script).finish();
    assert!(end.stderr.contains(&format!("--allow-net {other}")), "{end}");
    f.guard_with(&flags, &format!("probe tcp-connect {other}"));
}

fn report(f: &Fixture) -> Value {
    serde_json::from_str(&f.read("project/node_modules/pkg/report")).unwrap()
}

fn a_denied_write_gets_an_offer(f: &Fixture) {
    let end = f.jailed_with(&["--report", "report"], "echo x >> $ROOT/outside/file").finish();
    end.was_denied();
    if report(f)["host"]["system_log"] == false {
        skip("this user cannot follow the system log");
    }
    let offer = format!("--allow-write {}", f.path("outside/file").display());
    assert!(end.stderr.contains(&offer), "{end}");
}

fn a_nested_run_warns_and_stays_in_the_outer_jail(f: &Fixture) {
    let end = f.jailed("$BUILDJAIL run --report report -- cat own").finish();
    assert!(end.succeeded() == "own" && end.stderr.contains("already a buildjail"), "{end}");
    assert!(report(f)["enforced"]["read"].is_null());
    f.guard("$BUILDJAIL run --allow-read $ROOT/outside -- cat $ROOT/outside/file");
}

fn another_programs_sandbox_stops_the_run(f: &Fixture) {
    let script =
        "sandbox-exec -p '(version 1)(allow default)(deny network*)' $BUILDJAIL run -- echo ran";
    f.unjailed(script).finish().was_refused(125, "another program's sandbox");
}

fn locked_files_do_not_keep_the_home(f: &Fixture) {
    f.jailed("cd $HOME; mkdir a; touch a/file; chflags uchg a/file a").succeeds();
    assert!(f.jail_homes().is_empty(), "{:?}", f.jail_homes());
}

fn another_spelling_of_the_home_is_refused(f: &Fixture) {
    let by_the_volume = format!("/System/Volumes/Data{}", f.path("home").display());
    for spelling in [f.path("HOME").to_str().unwrap(), &by_the_volume] {
        let end = f.run(&["--pkg-dir", spelling]).args(["echo", "ran"]).finish();
        end.was_refused(125, "--pkg-dir");
    }
}

fn doctor_finds_every_promise_kept(f: &Fixture) {
    let text = f.buildjail(&["doctor"]).succeeds();
    assert!(text.contains("kept by seatbelt") && text.contains("note: on macOS"), "{text}");
}
