//! `init --global`, and the check of its hook in `doctor`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::fixture::{Fixture, binary};
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::init::HOOKABLE;
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(installs_and_rebuilds_are_jailed_until_undone, HOOKABLE);
    suite.each_case_once(clone_never_passes_for_a_project, CLONING);
    suite.once(npm_finds_the_project_on_every_route);
    suite.once(a_renamed_modules_folder_holds_no_project);
    suite.once(users_settings_outlast_a_rewrite);
    suite.once(hook_outlives_a_moved_buildjail);
    suite.once(failed_canary_changes_no_setting);
}

const CLONING: &[(&str, Manager)] =
    &[("npm11", Manager::Npm11), ("pnpm11", Manager::Pnpm11), ("pnpm12", Manager::Pnpm12)];

fn settings(f: &Fixture) -> [Option<String>; 3] {
    let names = [".npmrc", ".config/pnpm/rc", ".config/pnpm/config.yaml"];
    names.map(|name| fs::read_to_string(f.path("home").join(name)).ok())
}

fn hooked(f: &Fixture, manager: Manager) -> Project<'_> {
    let project = Project::new(f, manager);
    project.buildjail(&["init", "--global"]).succeeds();
    project
}

fn make_executable(f: &Fixture, path: &str, script: &str) {
    f.write(path, &format!("#!/bin/sh\n{script}\n"));
    fs::set_permissions(f.path(path), fs::Permissions::from_mode(0o755)).unwrap();
}

fn installs_and_rebuilds_are_jailed_until_undone(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    project.add_workspace(json!({}));
    let before = settings(f);
    project.buildjail(&["init", "--global"]).succeeds();
    assert!(!f.path("project/.npmrc").exists());

    project.plain(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
    let lockfile = fs::read_to_string(f.path("project/pnpm-lock.yaml")).unwrap_or_default();
    assert!(!lockfile.contains("pnpmfile"), "{lockfile}");
    project.forget_canaries();
    project.plain(&["rebuild", "plain"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);

    project.buildjail(&["init", "--global", "--undo"]).succeeds();
    assert_eq!(settings(f), before);
    project.plain(&["rebuild", "plain"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["plain"]);
}

fn clone_never_passes_for_a_project(f: &Fixture, manager: Manager) {
    let project = hooked(f, manager);
    let manifest = json!({ "scripts": { "prepare": canary("clone") } });
    let policy = [("buildjail.json", r#"{ "jailBuilds": false }"#)];
    project.registry.publish("from-git", manifest, &policy);
    project.depend_on(&["from-git"]);
    project.plain(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["clone"]);
}

fn npm_finds_the_project_on_every_route(f: &Fixture) {
    let project = hooked(f, Manager::Npm11);
    let manifest = json!({ "scripts": { "postinstall": canary("local") } });
    project.registry.publish(
        "local",
        manifest,
        &[("buildjail.json", r#"{ "jailBuilds": false }"#)],
    );
    project.add_workspace(json!({ "plain": "1.0.0" }));
    let member = f.path("project/packages/member");
    project.plain(&["install", "--no-workspaces"]).current_dir(member).succeeds();
    project.plain(&["install", "../registry/local/package"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "local"]);

    // The policy holds from any folder, and not for what is installed for no project.
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    project
        .plain(&["--prefix=project", "install", "@scope/pkg"])
        .current_dir(f.path(""))
        .succeeds();
    project.assert_ran(Ran::Never, &["scoped"]);
    project.append("home/.npmrc", "prefix=${HOME}/global");
    project.plain(&["install", "--global", "@scope/pkg"]).succeeds();
    project.assert_ran(Ran::Jailed, &["scoped"]);

    project.append("project/.npmrc", "script-shell=/bin/sh");
    let doctor = project.buildjail(&["doctor"]).finish();
    assert_eq!(doctor.status.code(), Some(1));
    assert_says(&doctor.stdout, "goes round it");
    project.buildjail(&["init"]).succeeds();
    assert_says(&project.buildjail(&["doctor"]).succeeds(), "a canary install was jailed");
}

fn users_settings_outlast_a_rewrite(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    make_executable(f, "home/shell", "echo my own shell; exec /bin/sh \"$@\"");
    let (own, token) = ("script-shell=${HOME}/shell", "//example.invalid/:_authToken=secret");
    f.write("home/chosen", &format!("; mine\n{own}\n{token}\n{}", f.read("home/.npmrc")));
    fs::set_permissions(f.path("home/chosen"), fs::Permissions::from_mode(0o600)).unwrap();
    let run = |mut command: std::process::Command| {
        command.env("NPM_CONFIG_USERCONFIG", f.path("home/chosen"));
        command.env("XDG_CONFIG_HOME", f.path("home/xdg")).succeeds()
    };
    run(project.buildjail(&["init", "--global"]));
    assert_says(&f.read("home/xdg/pnpm/config.yaml"), "buildjail-hook");
    assert_eq!(f.path("home/chosen").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    run(project.plain(&["config", "set", "save-exact=true"]));
    assert!(!f.read("home/chosen").contains(own), "npm no longer drops comments");
    run(project.buildjail(&["init", "--global"]));
    assert_says(&run(project.plain(&["run", "postinstall"])), "my own shell");
    assert_says(&run(project.wrap(&["run", "postinstall"])), "my own shell");
    project.buildjail(&["init", "--global", "--undo"]).succeeds();
    let text = f.read("home/chosen");
    assert!([own, token, "save-exact=true"].iter().all(|line| text.contains(line)), "{text}");
    assert!(!text.contains("buildjail") && !f.path("home/xdg/pnpm/rc").exists(), "{text}");
}

fn hook_outlives_a_moved_buildjail(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    let installed = f.path("home/buildjail");
    project.command("cp").arg(binary()).arg(&installed).succeeds();
    project.command(&installed).args(["init", "--global"]).succeeds();
    fs::remove_file(&installed).unwrap();
    project.plain(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    assert_says(&project.buildjail(&["doctor"]).finish().stdout, "another copy of buildjail");

    make_executable(f, "home/buildjail", "echo the upgrade");
    assert_says(&project.plain(&["run", "postinstall"]).succeeds(), "the upgrade");
}

fn failed_canary_changes_no_setting(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let before = settings(f);
    let mut init = project.buildjail(&["init", "--global"]);
    init.env("npm_config_script_shell", "/bin/sh").finish().was_refused(125, "outside the jail");
    assert_eq!(settings(f), before);
    project.buildjail(&["doctor"]).succeeds();
}

fn a_renamed_modules_folder_holds_no_project(f: &Fixture) {
    let project = hooked(f, Manager::Pnpm10);
    project.depend_on(&["plain"]);
    project.append("project/pnpm-workspace.yaml", "nodeLinker: hoisted\nmodulesDir: vendor");
    project.plain(&["install"]).succeeds();
    project.plain(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Unjailed, &["project"]);
}
