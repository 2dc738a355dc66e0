//! `run --policy` and `buildjail allow`.

use serde_json::{Value, json};

use crate::fixture::{Fixture, SECRET};
use crate::process::{Finished, Run};
use crate::suite::Suite;

const POLICY: [&str; 2] = ["--policy", "../../buildjail.json"];
const READ_SECRET: &str = "cat $ROOT/outside/file";

pub fn add(suite: &mut Suite) {
    suite.each_layer(grants_apply_only_when_the_policy_is_named);
    suite.once(a_claimed_name_borrows_nothing);
    suite.once(an_unapproved_package_is_skipped);
    suite.once(an_exclusion_is_announced);
    suite.once(no_jail_may_reach_its_policy);
    suite.once(allow_lists_scripts_as_inert_text);
    suite.once(allow_records_portable_grants_and_keeps_other_builds);
    suite.once(allow_names_the_source_of_a_lookalike);
    suite.once(allow_proposes_a_known_grant_and_does_not_apply_it);
}

/// Each is a folder in `node_modules`, where the lockfile says it came from, and its install script.
fn install(f: &Fixture, packages: &[(&str, &str, &str)]) {
    let mut locked = json!({});
    for (folder, origin, script) in packages {
        let manifest =
            json!({ "name": folder, "version": "1.0.0", "scripts": { "install": script } });
        f.write(&format!("project/node_modules/{folder}/package.json"), &manifest.to_string());
        let resolved = match origin.contains(':') {
            true => origin.to_string(),
            false => format!("https://registry.npmjs.org/{origin}/-/{origin}-1.0.0.tgz"),
        };
        locked[format!("node_modules/{folder}")] =
            json!({ "version": "1.0.0", "resolved": resolved });
    }
    f.write("project/.npmrc", "dangerously-allow-all-scripts=true\n");
    f.write("project/package-lock.json", &json!({ "packages": locked }).to_string());
}

fn set_policy(f: &Fixture, policy: &Value) {
    f.write("project/buildjail.json", &policy.to_string());
}

fn policy(f: &Fixture) -> Value {
    serde_json::from_str(&f.read("project/buildjail.json")).unwrap()
}

fn allow(f: &Fixture, arguments: &[&str]) -> Finished {
    f.buildjail(&["allow"]).args(arguments).current_dir(f.path("project")).finish()
}

fn grants_apply_only_when_the_policy_is_named(f: &Fixture) {
    install(f, &[("pkg", "pkg", "make")]);
    let grants = json!({ "env": ["TOKEN"], "read": ["../outside", "absent"], "write": ["~/out"] });
    set_policy(f, &json!({ "jailBuildPermissions": { "pkg@1.0.0": grants } }));
    let script = format!("{READ_SECRET}; echo $TOKEN > $ROOT/home/out/token");
    let run = f.jailed_with(&POLICY, &script).env("TOKEN", "t").finish();
    assert_eq!((&*run.succeeded(), &*run.stderr), (SECRET, ""));
    assert_eq!(f.read("home/out/token"), "t\n");
    assert!(f.buildjail(&["profile"]).args(POLICY).succeeds().contains("home/out"));
    f.guard(READ_SECRET);
}

fn a_claimed_name_borrows_nothing(f: &Fixture) {
    let grants = json!({ "pkg": { "read": ["../outside"] } });
    set_policy(f, &json!({ "jailBuildExclusions": ["pkg"], "jailBuildPermissions": grants }));
    let unlocked = f.jailed_with(&POLICY, READ_SECRET).finish();
    unlocked.was_denied();
    assert!(unlocked.stderr.contains("entries for pkg do not apply"), "{unlocked}");
    for origin in ["file:x.tgz", "other"] {
        install(f, &[("pkg", origin, "make")]);
        f.jailed_with(&POLICY, READ_SECRET).finish().was_denied();
    }
    install(f, &[("pkg", "pkg", "make")]);
    assert_eq!(f.jailed_with(&POLICY, READ_SECRET).succeeds(), SECRET);
}

fn an_unapproved_package_is_skipped(f: &Fixture) {
    install(f, &[("pkg", "pkg", "make")]);
    set_policy(f, &json!({ "allowBuilds": {} }));
    let run = f.jailed_with(&POLICY, "echo ran").finish();
    assert_eq!(run.succeeded(), "");
    assert!(run.stderr.contains("pkg@1.0.0 is not built"), "{run}");
    allow(f, &["pkg"]).succeeded();
    assert_eq!(f.jailed_with(&POLICY, "echo ran").succeeds(), "ran");
}

fn an_exclusion_is_announced(f: &Fixture) {
    install(f, &[("pkg", "pkg", "make")]);
    for policy in [json!({ "jailBuildExclusions": ["p*"] }), json!({ "jailBuilds": false })] {
        set_policy(f, &policy);
        let run = f.jailed_with(&POLICY, &format!("{READ_SECRET}; exit 3")).finish();
        assert_eq!((run.status.code(), &*run.stdout), (Some(3), SECRET));
        assert!(run.stderr.contains("outside the jail"), "{run}");
    }
}

fn no_jail_may_reach_its_policy(f: &Fixture) {
    set_policy(f, &json!({ "jailBuilds": false }));
    let flags = [&POLICY[..], &["--allow-write", "../.."]].concat();
    f.jailed_with(&flags, "true").finish().was_refused(125, "edit its own policy");
    f.write("project/node_modules/pkg/own.json", "{}");
    f.jailed_with(&["--policy", "own.json"], "true").finish().was_refused(125, "a dependency");
}

fn allow_lists_scripts_as_inert_text(f: &Fixture) {
    install(f, &[("pkg", "pkg", "make\n\x1b[2J"), ("other", "other", "make")]);
    set_policy(f, &json!({ "allowBuilds": { "other": true } }));
    let list = allow(f, &[]).succeeded();
    for text in ["other@1.0.0: builds in the jail", "pkg@1.0.0: does not build", r"make\n\x1b[2J"] {
        assert!(list.contains(text), "no {text} in {list}");
    }
    assert!(!list.contains("dep"), "it has no script: {list}");
}

fn allow_records_portable_grants_and_keeps_other_builds(f: &Fixture) {
    install(f, &[("pkg", "pkg", "make"), ("other", "other", "make")]);
    f.write("project/src/index.js", "");
    let cache = f.path("home/.cache/x");
    let mut command = f.buildjail(&["allow", "later", "--allow-read", "../sdk", "--env", "A=1"]);
    command.args(["--allow-net", "example.com", "--allow-write"]).arg(cache);
    let run = command.current_dir(f.path("project/src")).finish();
    assert!(run.succeeded().contains("example.com") && run.stderr.contains("other, pkg"), "{run}");
    let grants = json!({ "env": ["A=1"], "read": ["sdk"], "write": ["~/.cache/x"], "network": ["example.com"] });
    let wanted = json!({
        "allowBuilds": { "other": true, "pkg": true, "later": true },
        "jailBuildPermissions": { "later": grants },
    });
    assert_eq!(policy(f), wanted);
    allow(f, &["pkg", "--env", "NPM_TOKEN=x"]).was_refused(125, "secret");
    allow(f, &["pkg@^1"]).was_refused(125, "pkg@1.0.0");
    assert_eq!(policy(f), wanted);
}

fn allow_names_the_source_of_a_lookalike(f: &Fixture) {
    install(f, &[("pkg", "file:x.tgz", "make")]);
    allow(f, &["pkg"]).was_refused(125, "buildjail allow pkg@file:x.tgz");
    assert!(allow(f, &["pkg@file:x.tgz"]).succeeded().contains("builds in the jail"));
}

fn allow_proposes_a_known_grant_and_does_not_apply_it(f: &Fixture) {
    install(f, &[("bun", "bun", "node install.js")]);
    let shown = allow(f, &["bun"]).succeeded();
    assert_eq!(policy(f), json!({ "allowBuilds": { "bun": true } }));
    let (_, command) = shown.split_once("run: buildjail allow ").unwrap();
    let words: Vec<_> = command.lines().next().unwrap().split(' ').collect();
    assert!(!allow(f, &words).succeeded().contains("proposal"));
    assert_eq!(
        policy(f)["jailBuildPermissions"]["bun"],
        json!({ "write": ["node_modules/@oven"] })
    );
}
