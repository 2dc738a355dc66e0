//! `--max-memory` counts memory that is easy to miss, and no address space.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Mutex, PoisonError};

use nix::sys::signal::{Signal, kill};
use serde_json::Value;

use crate::fixture::Fixture;
use crate::process::{Finished, Run, Running, wait_until};
use crate::suite::{Suite, needs_root, skip};

pub fn add(suite: &mut Suite) {
    suite.each_case(shared_memory_counts_once_it_is_filled, KINDS);
    suite.each_layer(a_program_that_cannot_be_read_is_measured);
    suite.each_layer(a_delegated_cgroup_keeps_memory_and_is_removed);
    suite.each_layer(an_empty_cgroup_is_kept_until_its_counters_are_read);
}

const KINDS: &[(&str, &str)] = &[
    ("anonymous", "anonymous"),
    ("memfd_that_is_only_mapped", "memfd"),
    ("object_that_is_only_named", "named"),
    ("object_that_is_only_mapped", "unlinked"),
    ("detached_segment", "segment"),
];

/// Starts a command whose input stays open.
fn start(f: &Fixture, flags: &[&str], script: &str) -> Running {
    f.jailed_with(flags, script).stdin(Stdio::piped()).start()
}

#[track_caller]
fn was_killed_for_memory(end: Finished) {
    assert!(!end.status.success() && end.stderr.contains("--max-memory raises it"), "{end}");
}

fn shared_memory_counts_once_it_is_filled(f: &Fixture, kind: &str) {
    if (kind, f.layer) == ("segment", "off") {
        skip("there is no System V IPC without namespaces");
    }
    // The measure draws on the host's total, which these tests would move for each other.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let sparse = format!("sleep 0.3 | probe hold {kind} 4096 8");
    f.jailed_with(&["--max-memory", "256M"], &sparse).succeeds();
    let full = start(f, &["--max-memory", "32M"], &format!("probe hold {kind} 128 128"));
    was_killed_for_memory(full.finish());
}

/// The kernel closes most of such a process's `/proc` entries to all but root.
fn a_program_that_cannot_be_read_is_measured(f: &Fixture) {
    let dd = which::which("dd").unwrap();
    f.unjailed(&format!("cp {} dd; chmod 111 dd", dd.display())).succeeds();
    fs::set_permissions(&f.root, Permissions::from_mode(0o755)).unwrap();
    let user = if nix::unistd::geteuid().is_root() { &["--user", "4321"][..] } else { &[] };
    let flags = [&["--max-memory", "32M"], user].concat();
    f.jailed_with(&flags, "./dd if=/dev/zero of=/dev/null bs=1M count=1").succeeds();
    was_killed_for_memory(f.jailed_with(&flags, "./dd if=/dev/zero of=/dev/null bs=64M").finish());
}

fn needs_a_delegated_cgroup() {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    if read("/proc/self/cgroup") != "0::/\n"
        || !read("/sys/fs/cgroup/cgroup.subtree_control").contains("memory")
    {
        skip("no cgroup is delegated here");
    }
    needs_root();
}

/// From a command's output, which starts with `/proc/self/cgroup`.
fn cgroup_in(output: &str) -> PathBuf {
    Path::new("/sys/fs/cgroup").join(output.lines().next().unwrap().trim_start_matches("0::/"))
}

fn a_delegated_cgroup_keeps_memory_and_is_removed(f: &Fixture) {
    needs_a_delegated_cgroup();
    let flags = ["--max-memory", "16M", "--report", "report.json"];
    let script = "cat /proc/self/cgroup; dd if=/dev/zero of=/dev/null bs=64M count=1";
    let end = f.jailed_with(&flags, script).finish();
    assert!(!cgroup_in(&end.stdout).exists(), "{end}");
    was_killed_for_memory(end);
    let report: Value =
        serde_json::from_str(&f.read("project/node_modules/pkg/report.json")).unwrap();
    assert_eq!(report["limits"]["max_memory"]["by"], "cgroup");
}

fn an_empty_cgroup_is_kept_until_its_counters_are_read(f: &Fixture) {
    needs_a_delegated_cgroup();
    let flags = ["--max-memory", "16M"];
    // Once it is ready, the shell makes no call that needs the stopped broker.
    let script = "cat /proc/self/cgroup; echo ready; read -r _ || x=x; while :; do x=$x$x; done";
    let mut first = start(f, &flags, script).ready();
    let cgroup = cgroup_in(&first.stdout.text());
    kill(first.pid(), Signal::SIGSTOP).unwrap();
    first.child.stdin.take();
    let is_empty = || fs::read_to_string(cgroup.join("cgroup.procs")).unwrap().is_empty();
    wait_until("the kernel kills the jail", is_empty);

    f.jailed_with(&flags, "true").succeeds();

    assert!(cgroup.exists());
    kill(first.pid(), Signal::SIGCONT).unwrap();
    was_killed_for_memory(first.finish());
    assert!(!cgroup.exists());
}
