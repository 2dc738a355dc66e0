//! yarn and bun: what holds for each of them and each of their linkers.

use std::fs;
use std::os::unix::fs::MetadataExt;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::{canary, with_canary};
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::{Suite, needs_program};

pub fn add(suite: &mut Suite) {
    suite.each_case(dependencies_are_jailed_and_the_project_is_not, SETUPS);
    suite.each_case_once(the_policy_goes_by_true_identity, SETUPS);
    suite.each_case_once(the_implicit_gyp_build_is_jailed, SETUPS);
    suite.each_case_once(adding_and_rebuilding_are_jailed, SETUPS);
    suite.each_case_once(a_bin_cannot_stand_in_for_a_system_program, SETUPS);
    suite.each_case_once(a_script_loads_its_dependencies_and_cannot_change_the_store, SETUPS);
}

/// A manager, and a settings file with the line that chooses its linker.
type Setup = (Manager, &'static str, &'static str);

const YARNRC: &str = "project/.yarnrc.yml";

const SETUPS: &[(&str, Setup)] = &[
    ("yarn1", (Manager::Yarn1, "project/.yarnrc", "")),
    ("yarn4_pnp", (Manager::Yarn4, YARNRC, "nodeLinker: pnp")),
    (
        "yarn4_hardlinks",
        (Manager::Yarn4, YARNRC, "nodeLinker: node-modules\nnmMode: hardlinks-global"),
    ),
    ("yarn4_pnpm", (Manager::Yarn4, YARNRC, "nodeLinker: pnpm")),
    (
        "bun_hoisted",
        (Manager::Bun, "project/bunfig.toml", "install.linker = 'hoisted'\nrun.shell = 'bun'"),
    ),
    ("bun_isolated", (Manager::Bun, "project/bunfig.toml", "install.linker = 'isolated'")),
];

fn project<'a>(f: &'a Fixture, (manager, file, line): Setup, dependencies: &[&str]) -> Project<'a> {
    let project = Project::new(f, manager);
    project.append(file, line);
    project.depend_on(dependencies);
    project
}

fn dependencies_are_jailed_and_the_project_is_not(f: &Fixture, setup: Setup) {
    let project = project(f, setup, &["@scope/pkg", "alias", "liar", "from-git", "nested"]);
    // The root has another `alias`, so this one is installed inside the workspace.
    project.add_workspace(json!({ "alias": "npm:plain@1.0.0" }));
    let end = project.wrap(&["install"]).finish();
    end.succeeded();
    let labels = ["plain", "scoped", "aliased", "liar", "git-postinstall", "nested"];
    project.assert_ran(Ran::Jailed, &labels);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
    // yarn 4 never runs `prepare`.
    let prepare = if project.manager == Manager::Yarn4 { Ran::Never } else { Ran::Jailed };
    project.assert_ran(prepare, &["git-prepare"]);
    assert!(end.stderr.contains("aliased@1.0.0") && !end.stderr.contains("unknown"), "{end}");
}

fn the_policy_goes_by_true_identity(f: &Fixture, setup: Setup) {
    let project = project(f, setup, &["plain", "@scope/pkg", "alias", "liar", "from-git"]);
    let git = format!("from-git@{}", project.registry.git_url("from-git"));
    project.set_policy(json!({
        "allowBuilds": { "plain": true, "liar": true, "alias": true, "@scope/*": true, git: true },
        "jailBuildPermissions": { "plain@1.0.0": { "write": [f.path("outside")] } },
    }));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["plain"]);
    project.assert_ran(Ran::Jailed, &["scoped", "git-postinstall"]);
    project.assert_ran(Ran::Never, &["liar", "aliased"]);
    let listed = project.buildjail(&["allow"]).succeeds();
    assert!(listed.contains("aliased@1.0.0") && listed.contains("liar.tgz"), "{listed}");
}

fn the_implicit_gyp_build_is_jailed(f: &Fixture, setup: Setup) {
    ["make", "python3"].into_iter().for_each(needs_program);
    let project = project(f, setup, &["gyp"]);
    let end = project.wrap(&["install"]).finish();
    end.succeeded();
    project.assert_ran(Ran::Jailed, &["gyp"]);
    assert!(end.stderr.contains("jailed 1: gyp@1.0.0"), "{end}");
}

fn adding_and_rebuilding_are_jailed(f: &Fixture, setup: Setup) {
    let project = project(f, setup, &[]);
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    let rebuild: &[&str] =
        if setup.0 == Manager::Yarn4 { &["rebuild"] } else { &["install", "--force"] };
    for arguments in [&["add", "plain"], rebuild] {
        project.wrap(arguments).succeeds();
        project.assert_ran(Ran::Jailed, &["plain"]);
        project.forget_canaries();
    }
    project.wrap(&["remove", "plain"]).succeeds();
    assert!(!f.path("project/node_modules/plain").exists());
}

fn a_bin_cannot_stand_in_for_a_system_program(f: &Fixture, setup: Setup) {
    let project = project(f, setup, &["shadow", "plain"]);
    let script = format!("node -e 0 && bash -c true && sh -c '{}'", canary("caller"));
    let manifest =
        json!({ "dependencies": { "shadow": "1.0.0" }, "scripts": { "install": script } });
    project.registry.publish("plain", manifest, &[]);
    project.edit_manifest(|it| {
        it["scripts"]["postinstall"] = script.replace("caller", "project").into()
    });
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["shadow", "caller"]);
    project.assert_ran(Ran::Unjailed, &["project"]);
    project.assert_ran(Ran::Never, &["shadow-bin"]);
}

fn a_script_loads_its_dependencies_and_cannot_change_the_store(f: &Fixture, setup: Setup) {
    let project = project(f, setup, &["plain"]);
    let tool = [("index.js", "module.exports = 1"), ("cli.js", "#!/usr/bin/env node\n")];
    project.registry.publish("tool", json!({ "bin": "cli.js" }), &tool);
    let mut manifest = with_canary("plain");
    manifest["dependencies"] = json!({ "tool": "1.0.0" });
    manifest["scripts"]["install"] = "tool && node build.js".into();
    let build = "require('tool'); require('fs').appendFileSync('data', 'changed')";
    project.registry.publish("plain", manifest, &[("build.js", build), ("data", "was ")]);
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    let changed = f.unjailed("grep -rlx 'was changed' $ROOT").current_dir(&f.root).succeeds();
    assert!(changed.starts_with(f.path("project").to_str().unwrap()), "{changed}");
    assert_eq!(fs::metadata(&changed).unwrap().nlink(), 1);
}
