//! Hosts that lack something, imitated with a seccomp filter around buildjail.

use serde_json::Value;

use crate::fixture::Fixture;
use crate::process::{Finished, Run};
use crate::suite::{Suite, expected_abi, needs_root, skip};

pub fn add(suite: &mut Suite) {
    suite.once(docker_gets_the_first_layer);
    suite.once(ubuntu_gets_the_first_layer);
    suite.once(a_taken_listener_names_wsls_setting);
    suite.each_layer(a_grant_holds_where_inodes_are_renumbered);
    suite.each_layer(grants_may_outnumber_descriptors);
    suite.once(without_landlock_nothing_runs);
    suite.once(without_landlock_warn_runs_and_says_so);
    suite.once(doctor_finds_every_promise_kept_here);
    suite.once(doctor_gives_remedies_without_landlock);
}

fn on(f: &Fixture, host: &str, arguments: &str) -> Finished {
    f.unjailed(&format!("exec probe host {host} $BUILDJAIL {arguments}")).finish()
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

fn gets_the_first_layer(f: &Fixture, host: &str) {
    let build = "sh -ec 'echo x >> log; chmod 600 log; probe unix-to-self s; probe socket-pairs'";
    let end = on(f, host, &format!("run --report $ROOT/report -- {build}"));
    end.succeeded();
    assert_eq!(end.stderr, "");
    assert_eq!(f.read("project/node_modules/pkg/log"), "x\n", "the command runs once");
    let report = json(&f.read("report"));
    assert_eq!(report["downgrades"], json("[]"));
    assert!(report["notes"].to_string().to_lowercase().contains("namespace"), "{report}");

    on(f, host, "run -- cat $ROOT/home/.ssh/key").was_denied();
    on(f, host, "run -- chmod 777 ../dep/index.js").was_denied();
    on(f, host, "run --namespaces require -- echo ran").was_refused(125, "namespace");
    assert_eq!(json(&on(f, host, "doctor --json").succeeded())["ok"], true);
}

fn docker_gets_the_first_layer(f: &Fixture) {
    gets_the_first_layer(f, "docker");
}

fn ubuntu_gets_the_first_layer(f: &Fixture) {
    gets_the_first_layer(f, "ubuntu");
}

fn a_taken_listener_names_wsls_setting(f: &Fixture) {
    on(f, "wsl-mirrored", "run -- echo ran").was_refused(125, "networkingMode=nat");
}

fn a_grant_holds_where_inodes_are_renumbered(f: &Fixture) {
    needs_root();
    if !f.unjailed("probe with-renumbering $ROOT/outside :").finish().status.success() {
        skip("FUSE cannot be mounted here");
    }
    // A remount makes the kernel forget the names that nothing holds, as memory pressure does.
    let script = format!(
        "mkfifo started forgotten
        (cat started; mount -i -o remount,ro $ROOT/outside; echo > forgotten) &
        $BUILDJAIL run --namespaces {} --allow-read $ROOT/outside/a -- \
            sh -c ': > started; cat forgotten $ROOT/outside/a/file'",
        f.layer
    );
    f.unjailed(&format!("probe with-renumbering $ROOT/outside \"{script}\"")).succeeds();
}

fn grants_may_outnumber_descriptors(f: &Fixture) {
    (0..300).for_each(|number| f.write(&format!("outside/{number}/file"), "x"));
    let grants = "$(for n in $(seq 0 299); do echo --allow-read $ROOT/outside/$n; done)";
    let script = format!(
        "ulimit -n 128; ulimit -Sn 100; $BUILDJAIL run --namespaces {} {grants} -- \
            sh -c \"ulimit -n; cat $ROOT/outside/0/file $ROOT/outside/99/file\"",
        f.layer
    );
    assert_eq!(f.unjailed(&script).succeeds(), "100\nxx");
}

fn without_landlock_nothing_runs(f: &Fixture) {
    on(f, "no-landlock", "run -- echo ran").was_refused(125, "Landlock");
}

fn without_landlock_warn_runs_and_says_so(f: &Fixture) {
    let flags = "--namespaces off --on-unavailable warn --report $ROOT/report";
    let end = on(f, "no-landlock", &format!("run {flags} -- echo ran"));
    assert_eq!(end.succeeded(), "ran");
    assert!(end.stderr.starts_with("buildjail:"), "{end}");
    assert!(!json(&f.read("report"))["downgrades"].as_array().unwrap().is_empty());
}

fn doctor_finds_every_promise_kept_here(f: &Fixture) {
    let doctor = json(&f.buildjail(&["doctor", "--json"]).succeeds());
    assert_eq!((&doctor["version"], &doctor["ok"]), (&json("1"), &json("true")));
    let abi = json(&f.unjailed("probe call landlock_create_ruleset 0 0 1").succeeds());
    assert_eq!(doctor["host"]["landlock_abi"], abi);
    if let Some(expected) = expected_abi() {
        assert_eq!(abi, expected);
    }
    let (promises, text) =
        (doctor["promises"].as_array().unwrap(), f.buildjail(&["doctor"]).succeeds());
    assert!(promises.len() >= 5, "{doctor}");
    for promise in promises {
        assert!(promise["kept"] == true && !promise["by"].is_null(), "{promise}");
        assert!(text.contains(promise["promise"].as_str().unwrap()), "{text}");
    }
}

fn doctor_gives_remedies_without_landlock(f: &Fixture) {
    let end = on(f, "no-landlock", "doctor --json");
    let doctor = json(&end.stdout);
    assert!(doctor["ok"] == false && !end.status.success(), "{end}");
    let promises = doctor["promises"].as_array().unwrap();
    let broken: Vec<_> = promises.iter().filter(|promise| promise["kept"] == false).collect();
    assert!(!broken.is_empty(), "{doctor}");
    assert!(broken.iter().all(|promise| promise["remedy"].is_string()), "{doctor}");
}
