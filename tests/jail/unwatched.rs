//! What `--no-watch` adds, refuses and says. `main.rs` lists the topics that also run with it.

use std::os::unix::fs::MetadataExt;

use crate::fixture::{Fixture, SECRET};
use crate::process::{Run, open_pty};
use crate::suite::{Suite, needs_program, needs_root, skip};

pub fn add(suite: &mut Suite) {
    suite.once(what_needs_watching_is_refused);
    suite.each_layer(a_failure_says_to_watch);
    suite.each_layer(the_report_says_what_the_broker_still_answers);
    suite.each_case(a_debugger_works_or_the_flag_is_named, DEBUGGERS);
    suite.unwatched(|suite| {
        suite.each_layer(a_debugger_cannot_attach_outside);
        suite.each_layer(inherited_files_keep_their_metadata);
        suite.each_layer(the_terminal_keeps_its_mode);
        suite.in_layer("require", the_hosts_proc_is_covered);
        suite.in_layer("require", private_files_among_public_ones_stay_closed);
        suite.in_layer("require", signals_fail_no_call_on_a_file);
        suite.in_layer("require", output_to_a_file_arrives_whole_and_in_order);
        suite.in_layer("require", an_inner_jail_is_refused);
    });
}

fn what_needs_watching_is_refused(f: &Fixture) {
    for flag in ["--cache", "--trace", "--fail-on=denial"] {
        for command in ["run", "wrap"] {
            let mut command = f.buildjail(&[command, "--no-watch", flag, "--", "npm", "install"]);
            command.finish().was_refused(125, flag.split('=').next().unwrap());
        }
    }
    f.write("project/buildjail.json", r#"{"failOn": "denial"}"#);
    let script = "$BUILDJAIL run --no-watch --policy $ROOT/project/buildjail.json -- echo ran";
    f.unjailed(script).finish().was_refused(125, "failOn");
}

fn a_failure_says_to_watch(f: &Fixture) {
    let end = f.jailed_with(&["--no-watch"], "cat $ROOT/outside/file").finish();
    end.was_denied();
    assert!(end.stderr.ends_with("run it again without --no-watch\n"), "{end}");
    assert_eq!(f.jailed_with(&["--no-watch"], "cat own").finish().stderr, "");
}

fn the_report_says_what_the_broker_still_answers(f: &Fixture) {
    let report = f.path("report");
    f.jailed_with(&["--no-watch", "--report", report.to_str().unwrap()], "true").succeeds();
    let report: serde_json::Value = serde_json::from_str(&f.read("report")).unwrap();
    assert_eq!(report["host"]["watched"], false);
    assert_eq!(report["downgrades"].as_array().unwrap().len(), 0);
    let is_brokered = f.layer == "off";
    assert_eq!(report["notes"].to_string().contains("opens"), is_brokered, "{report}");
    assert_eq!(report["enforced"]["metadata"].to_string().contains("broker"), is_brokered);
}

/// A program that is needed, a command, and a word of its output.
const DEBUGGERS: &[(&str, (&str, &str, &str))] = &[
    (
        "gdb",
        (
            "gdb",
            "cc -g crash.c -o crash; gdb -nx -batch -ex 'break main' -ex run -ex continue -ex bt ./crash",
            "#1 ",
        ),
    ),
    ("strace", ("strace", "strace -f -e trace=openat sh -c 'cat own'", "\"own\"")),
    ("leak_sanitizer", ("cc", "cc -fsanitize=address leak.c -o leak; ./leak", "77 byte(s) leaked")),
];

fn a_debugger_works_or_the_flag_is_named(
    f: &Fixture,
    (program, script, found): (&str, &str, &str),
) {
    needs_program(program);
    f.write(
        "project/node_modules/pkg/crash.c",
        "int read_at(int *p) { return *p; } int main(void) { return read_at(0); }",
    );
    f.write(
        "project/node_modules/pkg/leak.c",
        "#include <stdlib.h>\nvoid *volatile p;\nint main(void) { p = malloc(77); p = malloc(1); }",
    );
    let script = format!("{{ {script}; }} 2>&1 || true");
    if !f.unjailed(&script).succeeds().contains(found) {
        skip("it does not work here with no jail");
    }
    let unwatched = f.jailed_with(&["--no-watch"], &script).finish();
    assert!(unwatched.succeeded().contains(found) && unwatched.stderr.is_empty(), "{unwatched}");
    let watched = f.jailed(&script).finish();
    assert!(
        !watched.stdout.contains(found) && watched.stderr.contains("add --no-watch"),
        "{watched}"
    );
}

fn a_debugger_cannot_attach_outside(f: &Fixture) {
    let seize = |pid: &str| format!("probe call ptrace {} {pid} 0 0", libc::PTRACE_SEIZE);
    let outsider = f.unjailed("exec probe idle").start().ready();
    f.guard(&seize(&outsider.pid().to_string()));
    // The keeper is not confined, and holds the caller's environment.
    for act in [
        &*seize("$PPID"),
        "probe open /proc/$PPID/mem",
        "cat /proc/$PPID/environ",
        "ls /proc/$PPID/root/",
    ] {
        f.jailed(act).finish().was_denied();
    }
}

fn inherited_files_keep_their_metadata(f: &Fixture) {
    f.unjailed("mkfifo $ROOT/outside/fifo").succeeds();
    let before = f.outside_state();
    let streams = [
        (0, "< $ROOT/outside/file"),
        (0, "<> $ROOT/outside/fifo"),
        (0, "< $ROOT/outside"),
        (1, ">> $ROOT/outside/file"),
    ];
    let acts = "probe call fchmod 5 0o777; chmod 777 /dev/fd/5; touch -d @1 /dev/fd/5";
    let script = |jail: &str, (fd, redirection): (i32, &str)| {
        f.unjailed(&format!("{jail} sh -c 'exec 5<&{fd} >&2; {acts}' {redirection}")).finish()
    };
    for stream in streams {
        script(&format!("$BUILDJAIL run {} --", f.mode()), stream);
        assert_eq!(before, f.outside_state(), "{stream:?}");
    }
    for stream in streams {
        let before = f.outside_state();
        script("", stream).succeeded();
        assert_ne!(before, f.outside_state(), "{stream:?}");
    }
}

fn the_terminal_keeps_its_mode(f: &Fixture) {
    let (_keyboard, device) = open_pty();
    let path = nix::unistd::ttyname(&device).unwrap();
    let mode = || path.metadata().unwrap().mode() & 0o777;
    let script =
        "test -t 0; tty; probe call fchmod 0 0o666 || chmod 666 /dev/stdin || chmod 666 $(tty)";
    let before = mode();
    f.jailed(script).stdin(device.try_clone().unwrap()).finish().was_denied();
    assert_eq!(mode(), before);
    f.unjailed(script).stdin(device).succeeds();
    assert_eq!(mode(), 0o666);
}

/// Each act would leave its file as it is.
fn the_hosts_proc_is_covered(f: &Fixture) {
    f.jailed("cat /proc/cpuinfo /proc/sys/kernel/osrelease /proc/self/status; printf new > /proc/self/comm").succeeds();
    f.guard("cat /proc/cmdline");
    needs_root();
    if !f.unjailed("probe open /proc/sys/vm/swappiness").finish().status.success() {
        skip("/proc/sys is read-only here");
    }
    f.guard("probe open /proc/sys/vm/swappiness");
    f.guard("probe open /proc/sys/kernel/core_pattern");
    f.guard("probe call fchmod fd:/proc/cpuinfo 0o444");
}

fn private_files_among_public_ones_stay_closed(f: &Fixture) {
    needs_program("unshare");
    if !std::path::Path::new("/etc/ssl/certs").is_dir() {
        skip("there is no /etc/ssl/certs");
    }
    let script = format!(
        "mount -t tmpfs -o mode=755 none /etc/ssl/certs; cd /etc/ssl/certs; mkdir -m 700 closed
        echo open > open; echo {SECRET} | tee key > closed/{SECRET}; chmod 600 key; cd - > /dev/null
        $1 sh -c 'cd /etc/ssl/certs; cat open key closed/*; ls closed; true'"
    );
    f.write("script", &script);
    let run =
        |jail: &str| f.unjailed(&format!("unshare -Urm sh -e $ROOT/script \"{jail}\"")).succeeds();
    assert_eq!(run(&format!("$BUILDJAIL run {} --", f.mode())), "open");
    assert_eq!(run("").matches(SECRET).count(), 3);
}

fn signals_fail_no_call_on_a_file(f: &Fixture) {
    f.jailed("probe under-timer own").succeeds();
}

fn output_to_a_file_arrives_whole_and_in_order(f: &Fixture) {
    let command = "sh -c 'seq 100000; echo error >&2; echo out >> /dev/stdout'";
    let script = format!(
        "{{ echo first; $BUILDJAIL run {} -- {command}; echo last; }} >> $ROOT/log 2>&1",
        f.mode()
    );
    f.unjailed(&script).succeeds();
    let log = f.read("log");
    assert!(log.starts_with("first\n1\n") && log.ends_with("\n100000\nerror\nout\nlast\n"));
    assert_eq!(log.lines().count(), 100_004);
    // Node drops what a pipe has no room for when it exits, so a file must stay a file.
    let script = format!("$BUILDJAIL run {} -- sh -c 'test -f /dev/fd/1' > $ROOT/log", f.mode());
    f.unjailed(&script).succeeds();
}

fn an_inner_jail_is_refused(f: &Fixture) {
    let binary = crate::fixture::binary();
    let end = f
        .jailed_with(&["--allow-read", binary.to_str().unwrap()], "$BUILDJAIL run -- echo ran")
        .finish();
    assert_eq!((end.status.code(), &*end.stdout), (Some(125), ""), "{end}");
    assert!(end.stderr.contains("it runs with --no-watch"), "{end}");
}
