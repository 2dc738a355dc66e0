//! As a prefix, buildjail changes nothing that the caller can see.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;

use nix::sys::signal::{Signal, kill};

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::{Suite, needs_program};

pub fn add(suite: &mut Suite) {
    suite.each_layer(arguments_arrive_unchanged);
    suite.each_layer(streams_pass_and_nothing_is_added);
    suite.each_layer(exit_status_is_the_commands);
    suite.each_layer(death_by_signal_is_passed_on);
    suite.each_layer(signals_are_forwarded);
    suite.each_layer(umask_and_ignored_signals_are_inherited);
    suite.each_layer(jobserver_descriptors_pass);
    suite.each_layer(jobserver_fifo_passes);
    suite.each_layer(make_shares_its_jobserver);
}

/// An unjailed script in which `$JAIL` is the prefix that jails a command.
fn caller(f: &Fixture, script: &str) -> std::process::Command {
    f.unjailed(&format!("JAIL=\"$BUILDJAIL run {} --\"\n{script}", f.mode()))
}

fn arguments_arrive_unchanged(f: &Fixture) {
    let mut command = f.jailed(r#"printf '[%s]' "$@" > arguments"#);
    command.args(["sh", "", "a b", "--help", "--"]).arg(OsStr::from_bytes(b"\xff")).succeeds();
    assert_eq!(std::fs::read(f.package.join("arguments")).unwrap(), b"[][a b][--help][--][\xff]");
}

fn streams_pass_and_nothing_is_added(f: &Fixture) {
    let end = caller(f, "echo in | $JAIL sh -c 'cat; echo error >&2'").finish();
    assert_eq!((&*end.stdout, &*end.stderr), ("in\n", "error\n"));
}

fn exit_status_is_the_commands(f: &Fixture) {
    for status in [0, 1, 42, 125, 255] {
        let end = f.jailed(&format!("exit {status}")).finish();
        assert_eq!(end.status.code(), Some(status));
        assert_eq!(end.stderr.lines().count(), usize::from(status != 0 && !f.is_watched), "{end}");
    }
}

fn death_by_signal_is_passed_on(f: &Fixture) {
    for signal in [libc::SIGTERM, libc::SIGKILL, libc::SIGPIPE, libc::SIGSEGV] {
        let end = f.jailed(&format!("ulimit -c 0; kill -{signal} $$")).finish();
        assert_eq!(end.status.signal(), Some(signal), "{end}");
    }
}

fn signals_are_forwarded(f: &Fixture) {
    for signal in [Signal::SIGTERM, Signal::SIGUSR1, Signal::SIGUSR2] {
        let script =
            format!("trap 'exit 7' {}; echo ready; while :; do sleep 0.1; done", signal as i32);
        let jail = f.jailed(&script).start().ready();
        kill(jail.pid(), signal).unwrap();
        assert_eq!(jail.finish().status.code(), Some(7), "{signal}");
    }
}

fn umask_and_ignored_signals_are_inherited(f: &Fixture) {
    let script = "umask 027; trap '' HUP; $JAIL sh -c 'kill -HUP $$; umask'";
    assert_eq!(caller(f, script).succeeds(), "0027");
}

fn jobserver_descriptors_pass(f: &Fixture) {
    let script = "echo token | { MAKEFLAGS='-j2 --jobserver-auth=5,6' \
        $JAIL sh -ec 'cat /dev/fd/5 >&6' 5<&0 6>&1 < /dev/null > /dev/null; }";
    assert_eq!(caller(f, script).succeeds(), "token");
}

fn jobserver_fifo_passes(f: &Fixture) {
    let script = r#"F=$TMPDIR/GMfifo1; mkfifo $F; exec 5<> $F; echo token >&5
        MAKEFLAGS="-j2 --jobserver-auth=fifo:$F" $JAIL sh -ec "read -r a < $F; echo back \$a > $F"
        head -n 1 <&5"#;
    assert_eq!(caller(f, script).succeeds(), "back token");
}

fn make_shares_its_jobserver(f: &Fixture) {
    needs_program("make");
    let makefile =
        "unexport JAIL\nouter:\n\t+@$(JAIL) make -s inner\ninner:\n\t@echo $(MAKEFLAGS)\n";
    f.write("project/node_modules/pkg/Makefile", makefile);
    let end = caller(f, "JAIL=$JAIL make -j3").finish();
    assert!(end.succeeded().contains("--jobserver") && end.stderr.is_empty(), "{end}");
}
