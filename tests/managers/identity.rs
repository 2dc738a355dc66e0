//! Approved packages are known in every layout, and a tarball that claims their name is not them.

use std::fs;
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::with_canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(store_is_known_on_a_first_install_and_a_rebuild, STORES);
    suite.once(tarball_added_to_the_global_store_borrows_no_name);
    suite.once(npm_takes_yarns_name_for_the_public_registry);
    suite.once(lasting_hook_sees_a_changed_lockfile);
}

/// A manager, and a settings file with the line that chooses its layout.
type Layout = (Manager, &'static str, &'static str);

const WORKSPACE: &str = "project/pnpm-workspace.yaml";

const STORES: &[(&str, Layout)] = &[
    ("npm10_linked", (Manager::Npm10, "project/.npmrc", "install-strategy=linked")),
    ("npm12_linked", (Manager::Npm12, "project/.npmrc", "install-strategy=linked")),
    ("pnpm11_global", (Manager::Pnpm11, WORKSPACE, "enableGlobalVirtualStore: true")),
    ("pnpm12_global", (Manager::Pnpm12, WORKSPACE, "virtualStoreType: global")),
];

fn store_is_known_on_a_first_install_and_a_rebuild(f: &Fixture, (manager, file, line): Layout) {
    let project = Project::new(f, manager);
    project.append(file, line);
    let mut outer = with_canary("aliased");
    outer["dependencies"] = json!({ "@scope/pkg": "1.0.0" });
    project.registry.publish("aliased", outer, &[]);
    project.depend_on(&["plain", "alias", "liar"]);
    let approved = json!({ "plain@1.0.0": true, "aliased": true, "@scope/pkg": true });
    project.set_policy(json!({ "allowBuilds": approved }));
    for command in ["install", "rebuild"] {
        let end = project.wrap(&[command]).finish();
        end.succeeded();
        assert!(
            end.stderr.contains("jailed 3:") && !end.stderr.contains("unknown"),
            "{command}: {end}"
        );
        project.assert_ran(Ran::Jailed, &["plain", "aliased", "scoped"]);
        project.assert_ran(Ran::Never, &["liar"]);
        project.forget_canaries();
        // npm 12 rebuilds nothing in its store once a package is newer than this file.
        let _ = fs::File::open(f.path("project/node_modules/.package-lock.json"))
            .and_then(|file| file.set_modified(SystemTime::now() + Duration::from_secs(1)));
    }
}

fn tarball_added_to_the_global_store_borrows_no_name(f: &Fixture) {
    let project = Project::new(f, Manager::Pnpm11);
    project.append(WORKSPACE, "enableGlobalVirtualStore: true");
    project.depend_on(&["plain"]);
    project.plain(&["install", "--lockfile-only"]).succeeds();
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    project.wrap(&["add", &format!("liar@{}", project.registry.tarball_url("liar"))]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Never, &["liar"]);
}

/// Rewrites the addresses in both of npm's lockfiles.
fn relock(project: &Project, from: &str, to: &str) {
    for name in ["project/package-lock.json", "project/node_modules/.package-lock.json"] {
        project.fixture.write(name, &project.fixture.read(name).replace(from, to));
    }
}

fn npm_takes_yarns_name_for_the_public_registry(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    project.plain(&["install", "--ignore-scripts"]).succeeds();
    relock(&project, &project.registry.url, "https://registry.yarnpkg.com");
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    // npm finds the tarball in its cache, by the checksum.
    for command in ["ci", "rebuild"] {
        project.wrap(&[command, "--offline"]).succeeds();
        project.assert_ran(Ran::Jailed, &["plain"]);
        project.forget_canaries();
    }
}

fn lasting_hook_sees_a_changed_lockfile(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    project.plain(&["install", "--ignore-scripts"]).succeeds();
    project.buildjail(&["init"]).succeeds();
    project.plain(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    assert!(fs::read_dir(f.path("home/.local/share/buildjail/indexes")).unwrap().count() > 0);

    project.forget_canaries();
    relock(&project, "/plain/-/plain-", "/other/-/other-");
    project.plain(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Never, &["plain"]);
}
