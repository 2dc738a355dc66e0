//! The routes that only yarn has. Most lead through a git dependency's clone.

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(a_clone_cannot_make_yarn_load_its_code, CLONES);
    suite.each_layer(packing_with_npm_is_jailed);
    suite.once(a_clone_cannot_plant_a_link_for_yarn_1);
    suite.once(clones_that_cannot_be_jailed_are_refused);
    suite.once(a_dependency_cannot_use_the_exec_protocol);
    suite.once(yarn_1_can_hand_over_to_yarn_4);
}

/// A manager, the clone's settings, the file that yarn then loads, and how that runs under `wrap`.
type Loading = (Manager, &'static str, &'static str, Ran);

const CLONES: &[(&str, Loading)] = &[
    ("yarn1_pnp", (Manager::Yarn1, "", ".pnp.js", Ran::Never)),
    ("yarn4_plugin", (Manager::Yarn4, "plugins: [./code.js]", "code.js", Ran::Jailed)),
    ("yarn4_path", (Manager::Yarn4, "yarnPath: ./code.js", "code.js", Ran::Jailed)),
];

fn a_clone_cannot_make_yarn_load_its_code(f: &Fixture, (manager, settings, file, ran): Loading) {
    let project = Project::new(f, manager);
    let manifest = json!({ "scripts": { "preinstall": "true", "prepare": "true" } });
    std::fs::create_dir(f.path("marks")).unwrap();
    let code = format!(
        "require('child_process').execSync(`/bin/sh ${{__dirname}}/canary.sh loaded`, {{ cwd: {:?} }})",
        f.path("marks")
    );
    project.registry.publish("from-git", manifest, &[(".yarnrc.yml", settings), (file, &code)]);
    project.depend_on(&["from-git"]);
    project.plain(&["install"]).env("YARN_CACHE_FOLDER", f.path("other-cache")).finish();
    project.assert_ran(Ran::Unjailed, &["loaded"]);
    project.forget_canaries();

    f.unjailed("rm -rf $ROOT/home/.yarn $ROOT/project/.yarn; : > $ROOT/project/yarn.lock")
        .current_dir(&f.root)
        .succeeds();
    // The clone is removed afterwards, so the mark must go to a granted folder.
    let marks = f.path("marks").display().to_string();
    let end = project.wrap_with(&["--allow-write", &marks], &["install"]).finish();
    assert!(end.stderr.contains("jailed 1: from-git@"), "{end}");
    project.assert_ran(ran, &["loaded"]);
}

fn packing_with_npm_is_jailed(f: &Fixture) {
    let project = Project::new(f, Manager::Yarn4);
    let manifest = json!({ "scripts": { "prepare": canary("prepare"), "install": "true" } });
    project.registry.publish("from-git", manifest, &[("package-lock.json", "{}")]);
    project.depend_on(&["from-git"]);
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["prepare"]);
}

fn a_clone_cannot_plant_a_link_for_yarn_1(f: &Fixture) {
    let project = Project::new(f, Manager::Yarn1);
    let plant = format!("ln -s {} node_modules || true", f.path("outside").display());
    let manifest = json!({
        "devDependencies": { "plain": "1.0.0" },
        "scripts": { "preinstall": plant, "prepare": "true" },
    });
    project.registry.publish("from-git", manifest, &[]);
    project.depend_on(&["from-git"]);
    project.wrap(&["install"]).env("YARN_CACHE_FOLDER", f.path("other-cache")).succeeds();
    assert!(!f.path("outside/plain").exists() && project.canary("plain") != Ran::Unjailed);
    project.plain(&["install", "--force"]).finish();
    assert!(f.path("outside/plain").exists());
}

fn clones_that_cannot_be_jailed_are_refused(f: &Fixture) {
    for manager in [Manager::Yarn1, Manager::Yarn4] {
        std::fs::create_dir_all(f.path("project/node_modules")).unwrap();
        let project = Project::new(f, manager);
        let manifest = json!({ "workspaces": ["*"], "scripts": { "prepare": canary("prepare") } });
        project.registry.publish("from-git", manifest, &[("yarn.lock", "# yarn lockfile v1")]);
        project.depend_on(&["from-git"]);
        let end = project.wrap(&["install"]).finish();
        let said = format!("{}{}", end.stdout, end.stderr);
        assert!(!end.status.success() && said.contains("packed tarball"), "{end}");
        project.assert_ran(Ran::Never, &["prepare"]);
    }
}

fn a_dependency_cannot_use_the_exec_protocol(f: &Fixture) {
    let project = Project::new(f, Manager::Yarn4);
    let mark = f.path("outside/canary-generator");
    let generator = format!("fs.writeFileSync({mark:?}, '')");
    let manifest = json!({ "dependencies": { "made": "exec:./make.js" } });
    project.registry.publish("plain", manifest, &[("make.js", &generator)]);
    project.depend_on(&["plain"]);
    let end = project.wrap(&["install"]).finish();
    assert!(!end.status.success() && end.stdout.contains("refusing the exec:"), "{end}");
    project.assert_ran(Ran::Never, &["generator"]);
}

fn yarn_1_can_hand_over_to_yarn_4(f: &Fixture) {
    let mut project = Project::new(f, Manager::Yarn4);
    let modern = Manager::Yarn4.bin().join("yarn").canonicalize().unwrap();
    project.append("project/.yarnrc.yml", &format!("yarnPath: {}", modern.display()));
    project.depend_on(&["plain"]);
    project.manager = Manager::Yarn1;
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    assert!(f.path("project/.pnp.cjs").exists());
}
