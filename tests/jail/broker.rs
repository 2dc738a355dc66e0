//! Awkward callers get the kernel's own answers, and the broker carries on.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case(bad_call_fails_as_without_a_jail, BAD_CALLS);
    suite.each_layer(fifo_blocks_nobody_else);
    suite.each_layer(dying_callers_do_no_harm);
    suite.watched(|suite| suite.each_layer(signals_cause_no_false_failure));
}

const BAD_CALLS: &[(&str, &str)] = &[
    ("bad_path_pointer", "fchmodat AT_FDCWD 1 0o600"),
    ("bad_open_pointer", "openat AT_FDCWD 1 0"),
    ("bad_times_pointer", "utimensat AT_FDCWD own 1 0"),
    ("endless_path", "fchmodat AT_FDCWD endless 0o600"),
    ("empty_path", "fchmodat AT_FDCWD '' 0o600"),
    ("missing_file", "fchmodat AT_FDCWD missing 0o600"),
    ("file_as_folder", "fchmodat AT_FDCWD own/ 0o600"),
    ("symlink_loop", "fchmodat AT_FDCWD loop 0o600"),
    ("closed_descriptor", "fchmod 99 0o600"),
    ("huge_xattr", "setxattr own user.a value 0x7fffffffffff 0"),
    ("huge_address", "connect 99 endless 0x7fffffff"),
];

fn bad_call_fails_as_without_a_jail(f: &Fixture, call: &str) {
    f.unjailed("ln -s loop loop").succeeds();
    let script = format!("probe call {call} 2>&1 || chmod 600 own");
    let error = f.unjailed(&script).succeeds();
    assert!(error.starts_with('E'), "{error}");
    assert_eq!(f.jailed(&script).succeeds(), error);
}

fn fifo_blocks_nobody_else(f: &Fixture) {
    let script = "mkfifo fifo; cat fifo & chmod 600 fifo; touch -c fifo; echo x > fifo; wait";
    assert_eq!(f.jailed(script).succeeds(), "x");
}

fn dying_callers_do_no_harm(f: &Fixture) {
    f.jailed("probe die-in-calls own").succeeds();
}

fn signals_cause_no_false_failure(f: &Fixture) {
    f.unjailed("probe under-timer own").succeeds();
    f.jailed("probe under-timer own").succeeds();
}
