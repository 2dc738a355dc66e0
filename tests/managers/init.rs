//! `init`, and the check of its hook in `doctor`.

use std::fs;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::{MANAGERS, assert_says};

pub fn add(suite: &mut Suite) {
    suite.each_case_once(plain_install_is_jailed_until_undone, MANAGERS);
    suite.once(teammate_is_told_to_run_it);
    suite.once(git_dependency_is_prepared_in_the_jail);
    suite.once(failed_canary_changes_nothing);
}

fn settings(f: &Fixture) -> Vec<Option<String>> {
    let names = [".npmrc", "pnpm-workspace.yaml", "buildjail.json", "package.json"];
    names.map(|name| fs::read_to_string(f.path("project").join(name)).ok()).into()
}

fn reinstall(project: &Project) -> String {
    project.forget_canaries();
    fs::remove_dir_all(project.fixture.path("project/node_modules")).unwrap();
    let install = project.plain(&["install"]).finish();
    install.succeeded();
    install.stderr
}

fn plain_install_is_jailed_until_undone(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    f.write("project/.npmrc", "; ours\r\nfund=false");
    project.depend_on(&["plain"]);
    project.add_workspace(json!({}));
    project.plain(&["install"]).succeeds();
    project.edit_manifest(|manifest| manifest["dependencies"]["@scope/pkg"] = json!("1.0.0"));
    let before = settings(f);

    assert_says(&project.buildjail(&["init"]).finish().stderr, "not covered");
    let after = settings(f);
    project.buildjail(&["init"]).succeeds();
    assert_eq!(settings(f), after);
    assert_says(&project.buildjail(&["doctor"]).succeeds(), "a canary install was jailed");
    reinstall(&project);
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Never, &["scoped"]);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);

    project.buildjail(&["init", "--undo"]).succeeds();
    assert_eq!(settings(f), before);
    reinstall(&project);
    project.assert_ran(Ran::Unjailed, &["scoped"]);
}

fn teammate_is_told_to_run_it(f: &Fixture) {
    let project = Project::new(f, Manager::Npm);
    project.buildjail(&["init"]).succeeds();
    fs::remove_dir_all(f.path("home/.local/share/buildjail/projects")).unwrap();
    assert_says(&project.plain(&["run", "postinstall"]).finish().stderr, "run `buildjail init`");
    let doctor = project.buildjail(&["doctor"]).finish();
    assert_eq!(doctor.status.code(), Some(1));
    assert_says(&doctor.stdout, "run `buildjail init`");

    project.buildjail(&["init"]).succeeds();
    f.write("project/buildjail.json", "{ broken");
    project.plain(&["run", "postinstall"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["project"]);
}

fn git_dependency_is_prepared_in_the_jail(f: &Fixture) {
    let project = Project::new(f, Manager::Npm);
    project.depend_on(&["from-git"]);
    let source = format!("from-git@{}", project.registry.git_url("from-git"));
    project.set_policy(json!({ "allowBuilds": { source: true } }));
    project.buildjail(&["init"]).succeeds();
    project.plain(&["install"]).env("PWD", f.path("project")).succeeds();
    project.assert_ran(Ran::Jailed, &["git-prepare", "git-postinstall"]);
}

fn failed_canary_changes_nothing(f: &Fixture) {
    let project = Project::new(f, Manager::Npm);
    let before = settings(f);
    let init = project.buildjail(&["init"]).env("npm_config_script_shell", "/bin/sh").finish();
    init.was_refused(125, "outside the jail");
    assert_eq!(settings(f), before);
}
