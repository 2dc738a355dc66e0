//! The routes that only bun has.

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.once(each_way_to_trust_a_package_jails_it);
    suite.once(an_unsaved_install_identifies_nothing);
    suite.once(a_script_in_buns_own_shell_may_change_folder);
    suite.once(the_projects_scripts_keep_their_bash);
}

fn each_way_to_trust_a_package_jails_it(f: &Fixture) {
    let project = Project::new(f, Manager::Bun);
    project.depend_on(&["plain", "@scope/pkg"]);
    project
        .set_policy(json!({ "allowBuilds": { "plain": true, "@scope/*": true, "aliased": true } }));
    project.edit_manifest(|manifest| manifest["trustedDependencies"] = json!([]));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Never, &["plain", "scoped"]);

    project.edit_manifest(|manifest| manifest["trustedDependencies"] = json!(["plain"]));
    project.wrap(&["install"]).succeeds();
    project.wrap(&["pm", "trust", "@scope/pkg"]).succeeds();
    project.wrap(&["add", "--trust", "aliased"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "scoped", "aliased"]);
    assert!(f.read("project/bun.lock").contains("    \"plain\",\n"));

    std::fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    project.wrap(&["ci"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain", "scoped", "aliased"]);
}

fn an_unsaved_install_identifies_nothing(f: &Fixture) {
    let project = Project::new(f, Manager::Bun);
    project.depend_on(&["plain"]);
    project.plain(&["install", "--lockfile-only"]).succeeds();
    let liar = project.registry.tarball_url("liar");
    project.edit_manifest(|manifest| manifest["dependencies"]["plain"] = liar.into());
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    let end = project.wrap(&["install", "--no-save"]).finish();
    assert!(end.stderr.contains("no package can be identified"), "{end}");
    project.assert_ran(Ran::Jailed, &["liar"]);
}

fn the_projects_scripts_keep_their_bash(f: &Fixture) {
    let project = Project::new(f, Manager::Bun);
    let inner = json!({ "dependencies": { "plain": "1.0.0" }, "trustedDependencies": ["plain"] });
    f.write("project/inner/package.json", &inner.to_string());
    f.write("project/setup", "(cd / && bash -c '[[ 1 ]]') && cd inner && bun install");
    let script = format!("[[ 1 ]] && env bash -e setup && {}", canary("project"));
    project.edit_manifest(|manifest| manifest["scripts"]["postinstall"] = script.into());
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["project"]);
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn a_script_in_buns_own_shell_may_change_folder(f: &Fixture) {
    let project = Project::new(f, Manager::Bun);
    f.write("project/sub/pnpm.js", "console.log(process.argv.slice(2).join())");
    project.edit_manifest(|it| it["scripts"]["show"] = json!("cd sub && node pnpm.js unchanged"));
    assert_eq!(project.wrap(&["--shell=bun", "show"]).succeeds(), "unchanged");
}
