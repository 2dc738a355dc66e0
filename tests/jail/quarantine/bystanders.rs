//! Other processes that use a package while it is in quarantine.

use std::fs;
use std::os::unix::fs::MetadataExt;
#[cfg(target_os = "linux")]
use std::{fs::File, io::Write};

#[cfg(target_os = "linux")]
use super::QUARANTINE;
use super::{furnish, paused, release};
use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

const ENDS: &[(&str, i32)] = &[("success", 0), ("failure", 3)];

pub fn add(suite: &mut Suite) {
    suite.each_case(a_redirected_log_is_kept_at_any_depth, ENDS);
    suite.each_case(what_a_build_leaves_alone_is_not_touched, ENDS);
    suite.once(a_replay_keeps_the_log_of_its_own_run);
    #[cfg(target_os = "linux")]
    {
        suite.each_case(a_file_that_another_process_writes_is_kept, ENDS);
        suite.once(an_open_file_that_a_failed_build_overwrote_is_named);
        suite.once(what_another_process_writes_is_not_cached);
        suite.once(no_file_is_ever_absent);
    }
}

fn a_redirected_log_is_kept_at_any_depth(f: &Fixture, status: i32) {
    let script = format!(
        "mkdir -p logs/today; echo earlier > errors
        {{ $BUILDJAIL run --namespaces {} --quarantine -- sh -c 'echo out; echo err >&2; exit {status}' ||
            test $? = {status}; echo later; }} > logs/today/out 2>> errors
        cat logs/today/out errors",
        f.layer
    );
    assert_eq!(f.unjailed(&script).succeeds(), "out\nlater\nearlier\nerr");
}

fn a_replay_keeps_the_log_of_its_own_run(f: &Fixture) {
    let run = "rm -f built; mkdir -p logs
        { $BUILDJAIL run --cache -- sh -c 'echo > built; echo ran'; echo later; } > logs/out
        test -e built; cat logs/out";
    assert_eq!(f.unjailed(run).succeeds(), "ran\nlater");
    assert_eq!(f.unjailed(run).succeeds(), "later");
}

/// So a reader, a watcher or a shell that is in a subfolder notices nothing.
fn what_a_build_leaves_alone_is_not_touched(f: &Fixture, status: i32) {
    furnish(f);
    let stamps = || {
        ["own", "package.json", "link", "lib", "lib/deep", "lib/deep/a", "sealed/b"].map(|name| {
            let status = f.package.join(name).symlink_metadata().unwrap();
            (status.ino(), status.modified().unwrap())
        })
    };
    // Linked files whose time is that of the quarantine's start would count as changed.
    fs::remove_file(f.package.join("lib/twin")).unwrap();
    let before = stamps();
    let build = paused(f, &[], "echo > built", status);
    assert_eq!(stamps(), before);
    assert_eq!((release(build).status.code(), stamps()), (Some(status), before));
}

#[cfg(target_os = "linux")]
fn a_file_that_another_process_writes_is_kept(f: &Fixture, status: i32) {
    furnish(f);
    let mut early = File::create(f.package.join("lib/deep/early")).unwrap();
    write!(early, "before ").unwrap();
    let build = paused(f, &[], "true", status);
    let mut late = File::create(f.package.join("lib/late")).unwrap();
    write!(early, "during ").and(write!(late, "during ")).unwrap();
    assert_eq!(release(build).stderr, "");
    write!(early, "after").and(write!(late, "after")).unwrap();
    assert_eq!(f.read("project/node_modules/pkg/lib/deep/early"), "before during after");
    assert_eq!(f.read("project/node_modules/pkg/lib/late"), "during after");
}

#[cfg(target_os = "linux")]
fn an_open_file_that_a_failed_build_overwrote_is_named(f: &Fixture) {
    let _writer = File::options().append(true).open(f.package.join("own")).unwrap();
    let _reader = File::open(f.package.join("package.json")).unwrap();
    let end = f.jailed_with(QUARANTINE, "echo new | tee own > package.json; exit 1").finish();
    assert!(end.stderr.contains("except for changes to own;"), "{end}");
    assert_eq!(f.read("project/node_modules/pkg/package.json"), r#"{"name":"pkg"}"#);
    assert_eq!(f.read(&format!("{}/own.before", super::named_folder(&end))), "own");
}

#[cfg(target_os = "linux")]
fn what_another_process_writes_is_not_cached(f: &Fixture) {
    let mut log = File::create(f.package.join("log")).unwrap();
    let build = paused(f, &["--cache"], "true", 0);
    write!(log, "line").unwrap();
    let end = release(build);
    assert!(end.status.success() && end.stderr.contains("not cached: "), "{end}");
}

/// Stops buildjail for good at each step in turn, which shows all that a parallel build could see.
#[cfg(target_os = "linux")]
fn no_file_is_ever_absent(f: &Fixture) {
    furnish(f);
    for end in ["exit 0", "exit 1"] {
        let script = format!("echo more >> own; echo more >> lib/deep/a; {end}");
        let mut step = 1;
        while super::kill_at_step(f.jailed_with(QUARANTINE, &script), step) {
            for name in ["own", "package.json", "lib/deep/a", "lib/twin", "sealed/b", "link"] {
                assert!(f.package.join(name).exists(), "{name} is absent at step {step}");
            }
            f.jailed("true").succeeds();
            step += 1;
        }
        assert!(step > 10);
    }
}
