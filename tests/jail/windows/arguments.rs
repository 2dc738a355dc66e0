//! Arguments, streams and the status pass through unchanged.

use std::fs::{self, File};
use std::os::windows::process::CommandExt;

use libtest_mimic::Trial;
use serde_json::json;

use super::fixture::{Fixture, json, run};
use super::{native_test, test};

pub fn all() -> Vec<Trial> {
    vec![
        test(awkward_arguments_arrive_unchanged),
        test(cmd_gets_its_line_as_it_was_written),
        test(a_batch_file_is_found_and_its_arguments_stay_text),
        native_test("Wine's cmd.exe expands % differently", a_batch_file_gets_percent_signs),
        test(the_status_keeps_all_32_bits),
        test(stdin_reaches_the_command),
        test(a_program_that_cannot_start_gives_126_or_127),
    ]
}

fn awkward_arguments_arrive_unchanged(fixture: &Fixture) {
    let words = ["", "a b", "\"", r#"a\"b c\\"#, r"end\", "%PATH%", "*", "^&|<>", "é🙂\n\t", "--"];
    // Quotes and backslashes before the command must not shift where its arguments start.
    let flags = ["--env", r#"A=x" \"y\"#, "--env", r"B=z \\"];
    let mut jailed = fixture.jailed(&flags, &["arguments"]);
    assert_eq!(json(jailed.args(words)), json!(words));
}

fn cmd_gets_its_line_as_it_was_written(fixture: &Fixture) {
    let mut command = fixture.buildjail(&["run", "--", "cmd"]);
    let ran = run(command.raw_arg(r#"/d /c echo "a"  b="c d"&& exit 3"#));
    assert_eq!((ran.stdout.trim_end(), ran.status), (r#""a"  b="c d""#, 3), "{ran:?}");
}

/// Lays a tool out as npm does, and checks what it receives.
fn assert_batch_file_gets(fixture: &Fixture, words: &[&str]) {
    let bin = fixture.root.path().join("tool bin");
    fs::create_dir(&bin).unwrap();
    let probe = std::env::current_exe().unwrap();
    let script = format!("@\"{}\" probe arguments %*\r\n", probe.display());
    fs::write(bin.join("tool.cmd"), script).unwrap();
    fs::write(bin.join("tool"), "#!/bin/sh\n").unwrap();
    fs::write(fixture.package.join("tool.cmd"), "@echo planted\r\n").unwrap();
    for name in ["tool", "TOOL.CMD"] {
        let mut command = fixture.buildjail(&["run", "--", name]);
        assert_eq!(json(command.args(words).env("Path", &bin)), json!(words));
    }
}

fn a_batch_file_is_found_and_its_arguments_stay_text(fixture: &Fixture) {
    assert_batch_file_gets(fixture, &["run", "a b", "", "x&echo", "a|b", "--flag=<1>"]);
}

fn a_batch_file_gets_percent_signs(fixture: &Fixture) {
    assert_batch_file_gets(fixture, &["%OS%", "100%"]);
}

fn the_status_keeps_all_32_bits(fixture: &Fixture) {
    for status in [0, 1, 256, 259, 0xC000_0005_u32, u32::MAX] {
        assert_eq!(run(&mut fixture.jailed(&[], &["exit", &status.to_string()])).status, status);
    }
    fs::write(fixture.package.join("fail.bat"), "@exit /b 300\r\n").unwrap();
    assert_eq!(run(&mut fixture.buildjail(&["run", "--", "./fail"])).status, 300);
}

fn stdin_reaches_the_command(fixture: &Fixture) {
    let input = fixture.package.join("input");
    fs::write(&input, "one\r\ntwo\n").unwrap();
    let ran = run(fixture.jailed(&[], &["cat"]).stdin(File::open(input).unwrap()));
    assert_eq!(ran.stdout, "one\r\ntwo\n");
}

fn a_program_that_cannot_start_gives_126_or_127(fixture: &Fixture) {
    fs::create_dir(fixture.package.join("folder")).unwrap();
    fs::write(fixture.package.join("tool.cmd"), "@echo ran\r\n").unwrap();
    for (command, status, words) in [
        (&["no-such-program"][..], 127, "command not found"),
        (&[r".\folder"], 126, "cannot run"),
        (&[r".\tool", "two\nlines"], 126, "batch file arguments"),
    ] {
        let ran = run(fixture.buildjail(&["run", "--"]).args(command));
        assert!(ran.status == status && ran.stderr.contains(words), "{ran:?}");
    }
}
