//! `--fail-on` and `--ignore-denial` under `wrap`, `allow` and init's hook.

use serde_json::{Value, json};

use crate::fixture::Fixture;
use crate::harness::{Manager, Project};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

pub fn add(suite: &mut Suite) {
    suite.once(misplaced_flag_is_warned_of);
    let cases = [("succeeds", "true"), ("fails", "false")];
    suite.each_case_once(an_optional_dependency_fails_the_install, &cases);
    suite.once(the_hook_of_init_fails_until_the_denial_is_ignored);
}

/// The package `nosy` reaches for a key, and then runs `last`.
fn with_nosy_package<'a>(f: &'a Fixture, section: &str, last: &str) -> Project<'a> {
    let project = Project::new(f, Manager::Npm11);
    let script = format!("cat {}; {last}", f.path("home/.ssh/key").display());
    project.registry.publish("nosy", json!({ "scripts": { "install": script } }), &[]);
    project.edit_manifest(|manifest| manifest[section]["nosy"] = json!("1.0.0"));
    project
}

fn an_optional_dependency_fails_the_install(f: &Fixture, last: &str) {
    let project = with_nosy_package(f, "optionalDependencies", last);
    let flags = ["--report", "report.json", "--fail-on", "suspicious"];
    let end = project.wrap_with(&flags, &["install"]).finish();
    assert_eq!(end.status.code(), Some(1), "{end}");
    assert_says(&end.stderr, "--fail-on fails the install for nosy@1.0.0");

    let flags = [&flags[..], &["--ignore-denial", "~/.ssh"]].concat();
    project.wrap_with(&flags, &["install"]).succeeds();
    let report: Value = f.read("project/report.json").parse().unwrap();
    let denials = report["scripts"][0]["denials"].as_array().unwrap();
    assert!(denials.iter().any(|it| it["suspicious"] == true && it["ignored"] == true), "{report}");
}

fn the_hook_of_init_fails_until_the_denial_is_ignored(f: &Fixture) {
    let project = with_nosy_package(f, "dependencies", "true");
    project.set_policy(json!({ "failOn": "suspicious", "allowBuilds": { "nosy": true } }));
    project.buildjail(&["init"]).succeeds();
    let end = project.plain(&["install"]).finish();
    assert_eq!(end.status.code(), Some(1), "{end}");
    assert_says(&end.stderr, "--fail-on suspicious");

    project.buildjail(&["allow", "nosy", "--ignore-denial", "../home/.ssh"]).succeeds();
    let policy: Value = f.read("project/buildjail.json").parse().unwrap();
    assert_eq!(policy["jailBuildPermissions"]["nosy"], json!({ "ignoreDenials": ["~/.ssh"] }));
    project.plain(&["install"]).succeeds();
}

fn misplaced_flag_is_warned_of(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let end = project.wrap(&["install", "--dry-run", "--fail-on", "suspicious"]).finish();
    assert!(end.stderr.contains("put it before the `--`"), "{end}");
}
