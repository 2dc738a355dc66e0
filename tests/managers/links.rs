//! Links that a package leaves for the manager to follow outside the jail.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::json;

use crate::fixture::{Fixture, SECRET};
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::{MANAGERS, assert_says};

pub fn add(suite: &mut Suite) {
    suite.each_case_once(bin_is_not_made_executable_through_one, &MANAGERS[..2]);
    suite.once(clone_cannot_bundle_the_project);
    suite.each_case_once(fetch_in_a_clone_writes_through_none, &MANAGERS[1..]);
}

fn bin_is_not_made_executable_through_one(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    let victim = f.path("outside/file");
    fs::set_permissions(&victim, PermissionsExt::from_mode(0o600)).unwrap();
    let mode = || victim.metadata().unwrap().permissions().mode() & 0o777;
    let plant = format!("ln -sf {} cli.js; ln -s /bin/sh shell", victim.display());
    let manifest = json!({ "bin": { "tool": "cli.js" }, "scripts": { "preinstall": plant } });
    project.registry.publish("tool", manifest, &[("cli.js", "#!/bin/sh")]);
    project.depend_on(&["tool"]);
    assert_says(&project.wrap(&["install"]).finish().stderr, "removed the link cli.js:");
    assert_eq!(mode(), 0o600);
    assert!(f.path("project/node_modules/tool/shell").exists());

    fs::remove_dir_all(f.path("project/node_modules")).unwrap();
    project.plain(&["install"]).succeeds();
    assert_ne!(mode(), 0o600);
}

fn clone_cannot_bundle_the_project(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    f.write("project/.env", SECRET);
    let root = f.path("project").display().to_string();
    let manifest = json!({
        "dependencies": { "plain": "1.0.0" },
        "bundleDependencies": ["plain"],
        "scripts": { "prepare": format!("rm -rf node_modules/plain; ln -s {root} node_modules/plain") },
    });
    project.registry.publish("from-git", manifest, &[]);
    project.depend_on(&["from-git"]);
    let copy = f.path("project/node_modules/from-git/node_modules/plain/.env");
    assert_says(&project.wrap(&["install"]).finish().stderr, "removed the link node_modules/plain");
    assert!(!copy.exists());
    project.plain(&["ci", "--cache", "../home/other-cache"]).finish();
    assert!(copy.exists());
}

fn fetch_in_a_clone_writes_through_none(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    let needs = json!({ "plain": "1.0.0" });
    let script = format!("test -f later/package.json && {}", canary("prepare"));
    let manifest = json!({ "devDependencies": needs, "scripts": { "prepare": script } });
    let member = json!({ "name": "a", "dependencies": needs }).to_string();
    let files = [("a/package.json", &*member), ("pnpm-workspace.yaml", "packages: [a]")];
    project.registry.publish("from-git", manifest, &files);
    f.write("outside/lockfile", "lockfileVersion: '9.0'\n");
    let repository = f.path("registry/from-git/package");
    symlink(f.path("outside/lockfile"), repository.join("pnpm-lock.yaml")).unwrap();
    symlink(f.path("outside"), repository.join("a/node_modules")).unwrap();
    symlink("node_modules/plain", repository.join("later")).unwrap();
    project.depend_on(&["from-git"]);
    project.edit_manifest(|manifest| manifest["scripts"] = json!({}));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["prepare"]);
    assert!(!f.path("outside/plain").exists());
    assert_eq!(f.read("outside/lockfile"), "lockfileVersion: '9.0'\n");
}
