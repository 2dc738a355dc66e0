//! Bad input gets one clear message and the documented status, and nothing runs.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.once(bad_flag_is_125);
    suite.once(missing_command_or_subcommand_is_125);
    suite.once(too_wide_a_package_is_125);
    suite.once(help_and_version_succeed);
    suite.each_layer(command_not_found_is_127);
    suite.each_layer(command_not_executable_is_126);
}

fn bad_flag_is_125(f: &Fixture) {
    for (flags, cause) in [
        (&["--no-such-flag"][..], "--no-such-flag"),
        (&["--on-unavailable", "maybe"], "warn"),
        (&["--pkg-dir", "missing"], "missing"),
        (&["--pkg-dir", "own"], "own"),
        (&["--cwd", "missing"], "missing"),
        (&["--allow-read", "missing"], "missing"),
        (&["--allow-write", "own/below"], "own/below"),
        (&["--env", "=value"], "--env"),
        (&["--report", "missing/report"], "missing/report"),
    ] {
        f.run(flags).args(["echo", "ran"]).finish().was_refused(125, cause);
    }
}

fn missing_command_or_subcommand_is_125(f: &Fixture) {
    f.run(&[]).finish().was_refused(125, "COMMAND");
    f.buildjail(&["frobnicate"]).finish().was_refused(125, "frobnicate");
}

fn too_wide_a_package_is_125(f: &Fixture) {
    f.unjailed("ln -s $HOME link").succeeds();
    for folder in ["../../../home", "../../..", "link", "/"] {
        f.run(&["--pkg-dir", folder]).args(["echo", "ran"]).finish().was_refused(125, "--pkg-dir");
    }
}

fn help_and_version_succeed(f: &Fixture) {
    assert!(f.buildjail(&["run", "--help"]).succeeds().contains("--allow-write"));
    assert!(f.buildjail(&["--version"]).succeeds().contains(env!("CARGO_PKG_VERSION")));
}

fn command_not_found_is_127(f: &Fixture) {
    for command in ["no-such-program", "./no-such-program"] {
        f.run(&[]).arg(command).finish().was_refused(127, command);
    }
}

fn command_not_executable_is_126(f: &Fixture) {
    for command in ["./own", "../dep"] {
        f.run(&[]).arg(command).finish().was_refused(126, command);
    }
}
