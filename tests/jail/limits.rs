//! Each limit fires, says so, and leaves an ordinary script alone. Also `--user`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use serde_json::Value;

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::{Suite, needs_program, needs_root};

pub fn add(suite: &mut Suite) {
    suite.each_case(limit_fires, EXCESSES);
    suite.each_case(node_runs_under_it, ROOM_FOR_NODE);
    suite.each_layer(timeout_asks_first_and_then_kills);
    suite.each_layer(timeout_does_not_wait_for_a_stalled_reader);
    suite.each_layer(output_is_cut_at_the_limit);
    #[cfg(target_os = "linux")]
    suite.once(output_that_cannot_be_passed_on_is_warned_of);
    suite.each_layer(processes_count_only_while_they_live);
    suite.each_layer(user_drops_root_for_good);
}

/// A flag, its value, and a script that goes beyond it but ends by itself.
const EXCESSES: &[(&str, (&str, &str, &str))] = &[
    ("timeout", ("--timeout", "0.2", "sleep 1")),
    (
        "cpu_of_many_short_processes",
        (
            "--max-cpu",
            "50ms",
            "end=$(($(date +%s) + 3)); until [ $(date +%s) -ge $end ]; do seq 9999 > /dev/null; done",
        ),
    ),
    (
        "memory_of_several",
        (
            "--max-memory",
            "40M",
            "for _ in 1 2 3 4; do dd if=/dev/zero bs=16384k count=1 | sleep 2 & done; wait",
        ),
    ),
    ("procs", ("--max-procs", "5", "for _ in $(seq 12); do sleep 1 & done; wait")),
    // macOS keeps this limit too, but does not tell when it is reached.
    #[cfg(target_os = "linux")]
    ("open_files", ("--max-open-files", "16", "tee $(seq 30) < own")),
    ("file_size", ("--max-file-size", "1M", "dd if=/dev/zero of=big bs=1024k count=2")),
    ("output", ("--max-output", "1K", "seq 1000")),
];

const ROOM_FOR_NODE: &[(&str, [&str; 2])] = &[
    ("timeout", ["--timeout", "10m"]),
    ("cpu", ["--max-cpu", "60"]),
    ("memory", ["--max-memory", "128M"]),
    ("procs", ["--max-procs", "4"]),
    ("open_files", ["--max-open-files", "64"]),
    ("file_size", ["--max-file-size", "1M"]),
    ("output", ["--max-output", "1K"]),
];

fn report(f: &Fixture) -> Value {
    serde_json::from_str(&f.read("project/node_modules/pkg/report.json")).unwrap()
}

fn limit_fires(f: &Fixture, (flag, value, script): (&str, &str, &str)) {
    let end = f.jailed_with(&[flag, value, "--report", "report.json"], script).finish();
    assert!(!end.status.success(), "{end}");
    // The kernel keeps these two, and only watching shows that it has.
    if f.is_watched || !["--max-open-files", "--max-file-size"].contains(&flag) {
        assert!(end.stderr.contains(&format!("{flag} raises it")), "{end}");
        assert_eq!(report(f)["limits"][flag[2..].replace('-', "_")]["reached"], true);
    }
    f.unjailed(script).succeeds();
}

fn node_runs_under_it(f: &Fixture, flags: [&str; 2]) {
    needs_program("node");
    let script = r#"node -e 'fs.promises.writeFile("f", child_process.execSync("echo 42")).then(() => setTimeout(() => {}, 100))'; cat f"#;
    let end = f.jailed_with(&flags, script).finish();
    assert_eq!((end.succeeded().as_str(), end.stderr.as_str()), ("42", ""));
}

fn timeout_asks_first_and_then_kills(f: &Fixture) {
    let script = "(trap 'echo asked' TERM; while :; do sleep 1 || :; done) & wait";
    let end = f.jailed_with(&["--timeout", "3"], script).finish();
    assert_eq!((end.status.code(), end.stdout.as_str()), (Some(124), "asked\n"), "{end}");
}

fn timeout_does_not_wait_for_a_stalled_reader(f: &Fixture) {
    let jail = format!("$BUILDJAIL run {} --timeout 0.5 --max-output 1G --", f.mode());
    let script =
        format!("({jail} yes || echo $? > status) | until [ -s status ]; do sleep 0.1; done");
    f.unjailed(&script).succeeds();
    assert_eq!(f.read("project/node_modules/pkg/status"), "124\n");
}

fn output_is_cut_at_the_limit(f: &Fixture) {
    assert_eq!(f.jailed_with(&["--max-output", "100K"], "yes").finish().stdout.len(), 100 << 10);
    let end = f.jailed_with(&["--max-output", "8"], "echo out; echo err >&2").finish();
    assert_eq!((end.succeeded().as_str(), end.stderr.as_str()), ("out", "err\n"));
}

fn processes_count_only_while_they_live(f: &Fixture) {
    f.jailed_with(&["--max-procs", "2"], "for n in 1 2 3 4 5 6 7 8; do cat own; done").succeeds();
}

fn user_drops_root_for_good(f: &Fixture) {
    needs_root();
    std::fs::set_permissions(&f.root, std::fs::Permissions::from_mode(0o755)).unwrap();
    std::os::unix::fs::chown(&f.package, Some(4321), Some(4322)).unwrap();
    let (report, new) = (f.path("report.json"), f.path("outside/new/folder"));
    let flags = [
        "--user",
        "4321:4322",
        "--report",
        report.to_str().unwrap(),
        "--allow-write",
        new.to_str().unwrap(),
    ];
    let script = "id -u; id -G; echo > made; echo > $ROOT/outside/new/folder/f; chown 0 made || echo refused";
    assert_eq!(f.jailed_with(&flags, script).succeeds(), "4321\n4322\nrefused");
    assert_eq!(f.package.join("made").metadata().unwrap().uid(), 4321);
    assert_eq!(
        serde_json::from_str::<Value>(&f.read("report.json")).unwrap()["ran_as_host_root"],
        false
    );
}

#[cfg(target_os = "linux")]
fn output_that_cannot_be_passed_on_is_warned_of(f: &Fixture) {
    let end = f.unjailed("$BUILDJAIL run --max-output 1M -- echo lost > /dev/full").finish();
    assert!(end.stderr.contains("output is lost: No space left"), "{end}");
}
