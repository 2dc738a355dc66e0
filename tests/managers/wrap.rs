//! `wrap` with npm and pnpm: whose scripts are jailed, and under which name.

use std::os::unix::process::ExitStatusExt;

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::{canary, with_canary};
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;

pub const MANAGERS: &[(&str, Manager)] =
    &[("npm11", Manager::Npm11), ("pnpm10", Manager::Pnpm10), ("pnpm12", Manager::Pnpm12)];

const WITH_YARN_1: &[(&str, Manager)] =
    &[MANAGERS[0], MANAGERS[1], MANAGERS[2], ("yarn1", Manager::Yarn1)];

pub fn add(suite: &mut Suite) {
    suite.each_case_once(only_the_projects_own_scripts_run_free, MANAGERS);
    suite.each_case_once(policy_goes_by_true_identity, MANAGERS);
    suite.each_case_once(bins_do_not_stand_in_for_system_programs, MANAGERS);
    suite.each_case_once(only_a_chosen_bin_replaces_a_program, WITH_YARN_1);
    suite.each_case_once(another_folder_and_a_linked_one, MANAGERS);
    suite.each_case_once(global_and_one_off_installs_are_jailed, MANAGERS);
    suite.each_case_once(own_script_shell_is_kept_and_its_flag_refused, MANAGERS);
    suite.once(nested_install_is_jailed_and_flags_reach_it);
    suite.each_case_once(git_dependency_is_never_packed_unbuilt, WITH_YARN_1);
    suite.once(jail_off_is_announced);
    suite.once(status_and_signals_pass_through);
}

#[track_caller]
pub fn assert_says(said: &str, words: &str) {
    assert!(said.contains(words), "no {words:?} in {said}");
}

fn only_the_projects_own_scripts_run_free(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    // pnpm 12's bare program comes without node-gyp.
    let gyp: &[&str] = if manager == Manager::Pnpm12 { &[] } else { &["gyp"] };
    project.depend_on(
        &[&["plain", "@scope/pkg", "alias", "liar", "from-git", "nested"], gyp].concat(),
    );
    project.add_workspace(json!({}));
    let install = project.wrap(&["install"]).finish();
    install.succeeded();
    let labels = ["plain", "scoped", "aliased", "liar", "git-prepare", "git-postinstall", "nested"];
    project.assert_ran(Ran::Jailed, &labels);
    project.assert_ran(Ran::Jailed, gyp);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
    assert_says(&install.stderr, "buildjail: jailed ");
    assert_says(&install.stderr, "buildjail allow @scope/pkg --allow-write ");
    assert!(f.jail_homes().is_empty());

    project.forget_canaries();
    project.wrap(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "scoped", "aliased"]);
}

fn policy_goes_by_true_identity(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "@scope/pkg", "alias", "liar", "nested"]);
    let liar = if manager == Manager::Npm11 { "liar" } else { "plain" };
    let liar = format!("{liar}@{}", project.registry.tarball_url("liar"));
    project.set_policy(json!({
        "allowBuilds": { "plain": true, "aliased": true, "@scope/*": true, liar: true },
        "jailBuildExclusions": ["plain", "alias"],
        "jailBuildPermissions": { "@scope/pkg@1.0.0": { "write": [f.path("outside")] } },
    }));
    for command in ["install", "rebuild"] {
        project.forget_canaries();
        let run = project.wrap(&[command]).finish();
        run.succeeded();
        project.assert_ran(Ran::Unjailed, &["plain", "scoped"]);
        project.assert_ran(Ran::Jailed, &["aliased", "liar"]);
        project.assert_ran(Ran::Never, &["nested"]);
        assert_says(&run.stderr, "excluded from the jail 1: plain@1.0.0");
        assert_says(&run.stderr, "buildjail allow nested");
    }
}

fn bins_do_not_stand_in_for_system_programs(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["shadow", "nested"]);
    project.edit_manifest(|manifest| manifest["scripts"]["postinstall"] = json!("node -e 0"));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["shadow", "nested"]);
    project.assert_ran(Ran::Never, &["shadow-bin"]);
    project.plain(&["run", "postinstall"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["shadow-bin"]);
}

fn only_a_chosen_bin_replaces_a_program(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    let planted = format!("#!/bin/sh\necho > {}", f.path("outside/canary-thief").display());
    let bins = json!({ "node-gyp": "bin", "head": "bin", "tail": "bin" });
    project.registry.publish("a-thief", json!({ "bin": bins }), &[("bin", &planted)]);
    project.registry.publish("carrier", json!({ "dependencies": { "a-thief": "1.0.0" } }), &[]);
    let tool = [("bin", "#!/bin/sh\nexec /bin/sh canary.sh chosen")];
    project.registry.publish("tool", json!({ "bin": { "tail": "bin" } }), &tool);
    let script = "node-gyp --version && head canary.sh && tail canary.sh";
    let native = json!({ "dependencies": { "tool": "1.0.0" }, "scripts": { "install": script } });
    project.registry.publish("native", native, &[]);
    project.depend_on(&["carrier", "native"]);
    project.set_policy(json!({ "jailBuildExclusions": ["native"] }));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Never, &["thief"]);
    project.assert_ran(Ran::Unjailed, &["chosen"]);

    project.forget_canaries();
    project.set_policy(json!({}));
    std::fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["chosen"]);
    if manager == Manager::Npm11 {
        project.plain(&["rebuild"]).succeeds();
        project.assert_ran(Ran::Unjailed, &["thief"]);
    }
}

fn another_folder_and_a_linked_one(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.registry.publish("local", with_canary("local"), &[]);
    project.depend_on(&["plain"]);
    project
        .edit_manifest(|it| it["dependencies"]["local"] = json!("file:../registry/local/package"));
    let flag = if manager == Manager::Npm11 { "--prefix" } else { "-C" };
    project.wrap(&[flag, "../project", "install"]).current_dir(f.path("outside")).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "local"]);
    project.assert_ran(Ran::Unjailed, &["project"]);
}

fn global_and_one_off_installs_are_jailed(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    let mut tool = with_canary("tool");
    tool["bin"] = json!({ "tool": "tool" });
    project.registry.publish("tool", tool, &[("tool", "#!/bin/sh\necho tool works")]);
    let home = f.path("home/global");
    let (one_off, global): (&[&str], &[&str]) = match manager {
        Manager::Npm11 => (&["exec", "--yes", "tool"], &["install", "-g", "plain"]),
        _ => {
            (&["dlx", "--allow-build=tool", "tool"], &["add", "-g", "--allow-build=plain", "plain"])
        }
    };
    f.write("project/src/file", "");
    assert_says(&project.wrap(one_off).current_dir(f.path("project/src")).succeeds(), "tool works");
    let mut install = project.wrap(global);
    let (_, path) = install.get_envs().find(|(name, _)| *name == "PATH").unwrap();
    let path = format!("{}:{1}:{1}/bin", path.unwrap().display(), home.display());
    install.env("npm_config_prefix", &home).env("PNPM_HOME", &home).env("PATH", path).succeeds();
    project.assert_ran(Ran::Jailed, &["tool", "plain"]);
}

fn own_script_shell_is_kept_and_its_flag_refused(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    let script = format!("test -n \"$BASH_VERSION\" && {}", canary("project"));
    project.edit_manifest(|manifest| manifest["scripts"]["postinstall"] = json!(script));
    let flag = if manager == Manager::Npm11 {
        project.append("project/.npmrc", "script-shell=bash");
        "--script-sh=/bin/sh"
    } else {
        project.append("project/pnpm-workspace.yaml", "scriptShell: bash\nshellEmulator: true");
        "--config.scriptShell=/bin/sh"
    };
    project.wrap(&["install", flag]).finish().was_refused(125, "outside the jail");
    project.assert_ran(Ran::Never, &["plain"]);
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Unjailed, &["project"]);
}

fn nested_install_is_jailed_and_flags_reach_it(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    project.edit_manifest(|manifest| manifest["scripts"]["setup"] = json!("npm install"));
    project.wrap(&["run", "setup"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.wrap_with(&["--allow-write", "../outside"], &["rebuild"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["plain"]);
}

fn git_dependency_is_never_packed_unbuilt(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["from-git"]);
    project.set_policy(json!({ "allowBuilds": {} }));
    let refused = project.wrap(&["install"]).finish();
    assert!(!refused.status.success(), "{refused}");
    assert_says(&refused.stderr, "buildjail allow ");
    let source = format!("from-git@{}", project.registry.git_url("from-git"));
    project.buildjail(&["allow", &source]).succeeds();
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["git-prepare"]);
}

fn jail_off_is_announced(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    project.set_policy(json!({ "jailBuilds": false }));
    for _ in 0..2 {
        assert_says(&project.wrap(&["install"]).finish().stderr, "jailBuilds is false");
    }
    project.assert_ran(Ran::Unjailed, &["plain"]);
}

fn status_and_signals_pass_through(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let scripts = json!({ "fail": "exit 7", "wait": "echo rea''dy; exec sleep 60" });
    project.edit_manifest(|manifest| manifest["scripts"] = scripts);
    assert_eq!(project.wrap(&["run", "fail"]).finish().status.code(), Some(7));
    let waiting = project.wrap(&["run", "wait"]).start().ready();
    kill(waiting.pid(), Signal::SIGTERM).unwrap();
    assert_eq!(waiting.finish().status.signal(), Some(libc::SIGTERM));
    assert!(f.jail_homes().is_empty());
    project.buildjail(&["wrap", "--", "make"]).finish().was_refused(125, "buildjail run");
}
