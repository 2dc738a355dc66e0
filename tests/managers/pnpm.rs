//! The routes by which pnpm goes round its script shell.

use std::fs;

use serde_json::{Value, json};

use crate::fixture::Fixture;
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

const VERSIONS: &[(&str, Manager)] =
    &[("pnpm10", Manager::Pnpm10), ("pnpm11", Manager::Pnpm11), ("pnpm12", Manager::Pnpm12)];
const SETTINGS: &str = "project/pnpm-workspace.yaml";

pub fn add(suite: &mut Suite) {
    suite.each_case_once(later_approval_builds_in_the_jail, VERSIONS);
    suite.each_case_once(an_unjailed_build_is_not_replayed, VERSIONS);
    suite.each_case_once(git_dependencys_bins_are_not_run, VERSIONS);
    suite.each_case_once(git_dependencys_pnpmfile_is_not_run, VERSIONS);
    suite.each_case_once(git_dependencys_yarn_lock_starts_no_yarn, VERSIONS);
    suite.each_case_once(git_dependencys_prepack_is_jailed_or_refused, VERSIONS);
    suite.once(pnpm_10_that_skips_the_preload_is_refused);
    suite.once(git_dependencys_outer_workspace_is_refused);
    suite.each_case_once(plugin_is_refused, VERSIONS);
    suite.each_case_once(deployed_workspace_is_the_projects, VERSIONS);
    suite.each_case_once(folder_outside_the_workspace_gets_the_right_policy, VERSIONS);
    suite.each_case_once(other_layouts_are_jailed_and_identified, VERSIONS);
}

fn later_approval_builds_in_the_jail(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "alias"]);
    let unapproved = "updateNotifier: false\nstrictDepBuilds: false\n";
    f.write(SETTINGS, unapproved);
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Never, &["plain", "aliased"]);
    project.wrap(&["approve-builds", "--all"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "aliased"]);
    project.forget_canaries();
    project.wrap(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "aliased"]);

    fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    project.forget_canaries();
    f.write(SETTINGS, unapproved);
    project.wrap(&["install"]).succeeds();
    f.write(SETTINGS, &format!("{unapproved}allowBuilds:\n  plain: true\n"));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn an_unjailed_build_is_not_replayed(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    project.append(SETTINGS, "sideEffectsCache: true");
    project.plain(&["install"]).succeeds();
    fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    assert_says(&project.wrap(&["install"]).finish().stderr, "jailed 1: plain@1.0.0");
}

/// Depends on a git repository whose `prepare` needs one of its devDependencies.
fn with_git<'a>(
    f: &'a Fixture,
    manager: Manager,
    more: Value,
    files: &[(&str, &str)],
) -> Project<'a> {
    let project = Project::new(f, manager);
    let mut scripts = more;
    scripts["prepare"] = json!(format!("test -d node_modules/plain && {}", canary("prepare")));
    let manifest = json!({ "scripts": scripts, "devDependencies": { "plain": "1.0.0" } });
    project.registry.publish("armed", manifest, files);
    project
        .edit_manifest(|it| it["dependencies"]["armed"] = json!(project.registry.git_url("armed")));
    project
}

/// The canary `planted` runs without buildjail, and never with it.
fn planted_code_is_not_run(project: &Project) {
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["prepare"]);
    project.assert_ran(Ran::Never, &["planted"]);
    fs::remove_dir_all(project.fixture.path("project/node_modules")).unwrap();
    project.plain(&["install", "--store-dir", "../home/other-store"]).finish();
    project.assert_ran(Ran::Unjailed, &["planted"]);
}

fn planted_program(f: &Fixture) -> String {
    format!("#!/bin/sh\necho > {}", f.path("outside/canary-planted").display())
}

const LOCKFILE: (&str, &str) = ("pnpm-lock.yaml", "lockfileVersion: '9.0'\nimporters:\n  .: {}\n");

fn git_dependencys_bins_are_not_run(f: &Fixture, manager: Manager) {
    let program = planted_program(f);
    let files = [("node_modules/.bin/npm", &*program), ("node_modules/.bin/node", &program)];
    planted_code_is_not_run(&with_git(f, manager, json!({}), &files));
}

fn git_dependencys_pnpmfile_is_not_run(f: &Fixture, manager: Manager) {
    let code = format!("require('fs').writeFileSync({:?}, '')", f.path("outside/canary-planted"));
    planted_code_is_not_run(&with_git(
        f,
        manager,
        json!({}),
        &[LOCKFILE, (".pnpmfile.cjs", &code)],
    ));
}

fn git_dependencys_yarn_lock_starts_no_yarn(f: &Fixture, manager: Manager) {
    let project = with_git(f, manager, json!({}), &[("yarn.lock", "# yarn lockfile v1\n")]);
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["prepare"]);
}

fn git_dependencys_prepack_is_jailed_or_refused(f: &Fixture, manager: Manager) {
    let project = with_git(f, manager, json!({ "prepack": canary("prepack") }), &[LOCKFILE]);
    let install = project.wrap(&["install"]).finish();
    if manager == Manager::Pnpm12 {
        assert_says(&install.stderr, "would run its prepack script outside the jail");
        project.assert_ran(Ran::Never, &["prepack"]);
    } else {
        install.succeeded();
        project.assert_ran(Ran::Jailed, &["prepack"]);
    }
}

fn git_dependencys_outer_workspace_is_refused(f: &Fixture) {
    let files = [LOCKFILE, ("pnpm-workspace.yaml", "packages: ['../*']")];
    let project = with_git(f, Manager::Pnpm10, json!({}), &files);
    assert_says(&project.wrap(&["install"]).finish().stderr, "may lie outside it");
    project.assert_ran(Ran::Never, &["prepare"]);
}

fn pnpm_10_that_skips_the_preload_is_refused(f: &Fixture) {
    let project = Project::new(f, Manager::Pnpm10);
    project.depend_on(&["plain"]);
    let through_launcher = |first: &str| {
        f.write("project/launcher/pnpm", &format!("{first}\nexec pnpm \"$@\""));
        let mode = std::os::unix::fs::PermissionsExt::from_mode(0o755);
        fs::set_permissions(f.path("project/launcher/pnpm"), mode).unwrap();
        project.buildjail(&["wrap", "--", "launcher/pnpm", "install"]).finish()
    };
    through_launcher("unset NODE_OPTIONS").was_refused(125, "standalone pnpm");
    through_launcher("").succeeded();
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn plugin_is_refused(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.append(SETTINGS, "configDependencies:\n  pnpm-plugin-x: 1.0.0+sha512-AAAA");
    project.wrap(&["install"]).finish().was_refused(125, "jailBuildExclusions");
}

fn other_layouts_are_jailed_and_identified(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "@scope/pkg"]);
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    project.wrap(&["install", "--lockfile-only"]).succeeds();
    for layout in ["--config.node-linker=hoisted", "--config.enable-global-virtual-store=true"] {
        project.forget_canaries();
        project.wrap(&["install", layout]).succeeds();
        project.assert_ran(Ran::Unjailed, &["plain"]);
        project.assert_ran(Ran::Jailed, &["scoped"]);
        fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    }
}

fn deployed_workspace_is_the_projects(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.add_workspace(json!({ "plain": "1.0.0" }));
    project.append(SETTINGS, "injectWorkspacePackages: true");
    project.wrap(&["install", "--lockfile-only"]).succeeds();
    project.wrap(&["--filter", "member", "deploy", "../deployed"]).succeeds();
    assert!(f.path("deployed/canary-member").exists());
    project.assert_ran(Ran::Jailed, &["plain"]);
}

/// pnpm 10 and 11 install the workspace from there, and pnpm 12 only that folder.
fn folder_outside_the_workspace_gets_the_right_policy(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    project.add_workspace(json!({}));
    f.write("project/tool/package.json", r#"{ "dependencies": { "plain": "1.0.0" } }"#);
    let home = if manager == Manager::Pnpm12 { "project/tool" } else { "project" };
    f.write(&format!("{home}/buildjail.json"), r#"{ "neverBuiltDependencies": ["plain"] }"#);
    let mut install = project.wrap(&["install", "--config.dangerously-allow-all-builds=true"]);
    let install = install.current_dir(f.path("project/tool")).finish();
    install.succeeded();
    assert_says(&install.stderr, "skipped 1: plain@1.0.0");
}
