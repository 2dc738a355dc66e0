//! `buildjail allow` with each manager's own list of approvals, as the manager comes.

use std::fs;
use std::io::Write;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::with_canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::{Capture, Run, open_pty};
use crate::suite::Suite;

const WORKSPACE: &str = "project/pnpm-workspace.yaml";

pub fn add(suite: &mut Suite) {
    suite.each_case_once(one_approval_is_enough, Manager::EVERY_VERSION);
    suite.each_case_once(a_fresh_clone_loses_no_build, FRESH_CLONES);
    suite.once(packages_and_remedies_are_reviewed_at_a_terminal);
}

const FRESH_CLONES: &[(&str, Manager)] = &[
    ("npm11", Manager::Npm11),
    ("pnpm9", Manager::Pnpm9),
    ("yarn1", Manager::Yarn1),
    ("yarn3", Manager::Yarn3),
    ("bun", Manager::Bun),
];

/// Without the settings by which the harness lets everything build.
fn project<'a>(f: &'a Fixture, manager: Manager, names: &[&str]) -> Project<'a> {
    let project = Project::new(f, manager);
    // It is on bun's default list.
    project.registry.publish("esbuild", with_canary("esbuild"), &[]);
    project.depend_on(names);
    project.edit_manifest(|it| drop(it.as_object_mut().unwrap().remove("trustedDependencies")));
    let _ = fs::remove_file(f.path(WORKSPACE));
    for file in ["home/.npmrc", "home/.yarnrc.yml"].into_iter().filter(|it| f.path(it).exists()) {
        let settings = f.read(file).replace("dangerously-allow-all-scripts=true\n", "");
        f.write(file, &settings.replace("enableScripts: true\n", ""));
    }
    project
}

/// Runs the command that `allow` has ended with.
fn build_as_told(project: &Project, said: &str) {
    let (_, command) = said.rsplit_once("buildjail wrap -- ").expect(said);
    project.wrap(&Vec::from_iter(command.split_whitespace().skip(1))).succeeds();
}

/// The policy is one that 0.1.0 could have written: it approves `plain`, and the manager may not.
fn one_approval_is_enough(f: &Fixture, manager: Manager) {
    let project = project(f, manager, &["plain", "alias", "liar", "@scope/pkg"]);
    project.set_policy(json!({ "allowBuilds": { "plain": true, "@scope/pkg": false } }));
    let install = project.wrap(&["install"]).finish();
    project.assert_ran(Ran::Never, &["aliased", "liar"]);
    let listed = project.buildjail(&["allow"]).succeeds();
    let has_built = project.canary("plain") == Ran::Jailed;
    assert_eq!(listed.contains("plain@1.0.0: builds in the jail"), has_built, "{listed}");
    assert_eq!(install.stderr.contains("buildjail allow plain\n"), !has_built, "{install}");

    let lines = listed.lines().filter_map(|line| line.split_once("buildjail allow "));
    let allow = |(_, pattern): (_, &str)| {
        project.buildjail(&["allow", pattern.trim_matches('\'')]).succeeds()
    };
    let answers: Vec<_> = lines.map(allow).collect();
    for said in &answers {
        assert!(said.contains("builds in the jail"), "{said}");
        build_as_told(&project, said);
    }
    project.assert_ran(Ran::Jailed, &["plain", "aliased", "liar"]);
    project.assert_ran(Ran::Never, &["scoped"]);
}

fn a_fresh_clone_loses_no_build(f: &Fixture, manager: Manager) {
    let project = project(f, manager, &["plain", "esbuild"]);
    project.wrap(&["install"]).succeeds();
    for installed in ["node_modules", ".yarn"] {
        let _ = fs::remove_dir_all(f.path("project").join(installed));
    }
    project.forget_canaries();
    let run = project.buildjail(&["allow", "plain", "--env", "SETTING"]).finish();
    let is_started = f.read("project/buildjail.json").contains("allowBuilds");
    assert_eq!(is_started, matches!(manager, Manager::Npm11 | Manager::Bun), "{run}");
    assert_eq!(run.stderr.contains("was not started"), !is_started, "{run}");
    build_as_told(&project, &run.succeeded());
    project.assert_ran(Ran::Jailed, &["plain", "esbuild"]);

    project.buildjail(&["allow", "plain"]).succeeds();
    assert!(f.read("project/buildjail.json").contains(r#""esbuild": true"#));
    assert!(!f.path(WORKSPACE).exists(), "pnpm 9 fails on one that names no packages");
}

fn packages_and_remedies_are_reviewed_at_a_terminal(f: &Fixture) {
    let project = project(f, Manager::Npm12, &["plain", "@scope/pkg", "esbuild"]);
    let cache = f.path("outside/cache");
    f.write("outside/cache/old", "");
    let script = format!("echo > {}/new", cache.display());
    project.registry.publish("esbuild", json!({ "scripts": { "install": script } }), &[]);
    project.wrap(&["install"]).succeeds();
    let allow = || project.buildjail(&["allow", "--interactive"]);
    allow().finish().was_refused(125, "needs a terminal");

    let review = |dialogue: &[(&str, &str)], end: &str| {
        let (mut keyboard, device) = open_pty();
        let screen = Capture::of(keyboard.try_clone().unwrap());
        let mut command = allow();
        let mut child = command.stdin(device.try_clone().unwrap()).stdout(device).spawn().unwrap();
        for (prompt, keys) in dialogue.iter().chain([&(end, "")]) {
            assert!(screen.delivers(prompt), "no {prompt:?} in {:?}", screen.text());
            keyboard.write_all(keys.as_bytes()).unwrap();
        }
        assert!(child.wait().unwrap().success());
    };
    let answers =
        [("@scope/pkg@1.0.0", "n\n"), ("esbuild@1.0.0", "what\ny\n"), ("plain@1.0.0", "\n")];
    review(&answers, "npm rebuild esbuild");
    assert!(!project.wrap(&["rebuild"]).finish().status.success());
    project.assert_ran(Ran::Never, &["plain", "scoped"]);

    review(&[("plain@1.0.0", "y\n"), ("--allow-write", "y\n")], "npm rebuild plain esbuild");
    review(&[], "No package waits");
    project.wrap(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Never, &["scoped"]);
    assert!(cache.join("new").exists());
}
