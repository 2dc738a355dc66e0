//! The job object: nothing outlives the run, and limits end it.

use std::fs;
use std::os::windows::process::CommandExt;
use std::process::Stdio;

use libtest_mimic::Trial;
use windows_sys::Win32::System::Threading::CREATE_NO_WINDOW;

use super::fixture::{Fixture, eventually, run, start};
use super::probe::{INTERRUPTED, STOP, lingers_in};
use super::{native_test, test};

pub fn all() -> Vec<Trial> {
    vec![
        test(a_background_process_ends_with_the_run),
        test(killing_buildjail_kills_the_tree),
        test(ctrl_c_is_left_to_the_command),
        test(a_timeout_gives_124),
        test(output_is_cut_at_its_limit),
        test(processes_are_limited),
        native_test("Wine does not limit a job's memory", memory_is_limited),
        native_test("Wine does not count a job's time", processor_time_is_limited),
    ]
}

fn a_background_process_ends_with_the_run(fixture: &Fixture) {
    assert!(fixture.jailed(&[], &["abandon"]).stderr(Stdio::null()).status().unwrap().success());
    assert!(!lingers_in(&fixture.package));

    assert!(fixture.unjailed(&["abandon"]).status().unwrap().success());
    assert!(lingers_in(&fixture.package));
    fs::write(fixture.package.join(STOP), "").unwrap();
    assert!(eventually(|| !lingers_in(&fixture.package)));
}

fn killing_buildjail_kills_the_tree(fixture: &Fixture) {
    let mut buildjail = start(&mut fixture.jailed(&[], &["parent"]));
    assert!(lingers_in(&fixture.package));
    buildjail.kill().and_then(|()| buildjail.wait()).unwrap();
    assert!(eventually(|| !lingers_in(&fixture.package)));
}

fn ctrl_c_is_left_to_the_command(fixture: &Fixture) {
    let jailed = fixture.jailed(&[], &["interrupt"]);
    let mut console = fixture.unjailed(&["with-ctrl-c"]);
    console.arg(jailed.get_program()).args(jailed.get_args()).env("TMP", &fixture.temp);
    // A console of its own, so that no other process hears it.
    let ran = run(console.creation_flags(CREATE_NO_WINDOW));
    assert_eq!((ran.status as i32, fixture.homes()), (INTERRUPTED, 0), "{ran:?}");
}

/// Returns what the command printed.
fn assert_stopped(fixture: &Fixture, limit: [&str; 2], act: &[&str], status: u32) -> String {
    let ran = run(&mut fixture.jailed(&limit, act));
    assert!(ran.status == status && ran.stderr.contains(limit[0]), "{ran:?}");
    assert_eq!(fixture.homes(), 0);
    ran.stdout
}

fn a_timeout_gives_124(fixture: &Fixture) {
    assert_stopped(fixture, ["--timeout", "0.5"], &["parent"], 124);
    assert_eq!(run(&mut fixture.jailed(&["--timeout", "100d"], &["exit", "7"])).status, 7);
}

fn output_is_cut_at_its_limit(fixture: &Fixture) {
    let limit = ["--max-output", "1K"];
    assert_eq!(assert_stopped(fixture, limit, &["print", "500000"], 137).len(), 1024);
    let ran = run(&mut fixture.jailed(&limit, &["print", "1024"]));
    assert_eq!((ran.status, ran.stdout.len()), (0, 1024));
}

fn processes_are_limited(fixture: &Fixture) {
    assert_stopped(fixture, ["--max-procs", "1"], &["parent"], 137);
    assert_eq!(run(&mut fixture.jailed(&["--max-procs", "4"], &["abandon"])).status, 0);
}

fn memory_is_limited(fixture: &Fixture) {
    assert_stopped(fixture, ["--max-memory", "64M"], &["allocate"], 137);
    assert_eq!(run(&mut fixture.jailed(&["--max-memory", "1G"], &["allocate"])).status, 0);
}

fn processor_time_is_limited(fixture: &Fixture) {
    assert_stopped(fixture, ["--max-cpu", "0.3"], &["spin"], 137);
}
