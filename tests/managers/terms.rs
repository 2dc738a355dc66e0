//! The policy's limits, quarantine and cache, through `wrap`.

use std::fs;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::{Manager, Project};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(a_second_install_is_replayed, Manager::ALL);
    suite.once(a_package_that_times_out_is_rolled_back);
}

fn publish(project: &Project, scripts: &[(&str, &str)]) {
    for (name, script) in scripts {
        project.registry.publish(name, json!({ "scripts": { "install": script } }), &[]);
        project.edit_manifest(|manifest| manifest["dependencies"][name] = json!("1.0.0"));
    }
}

fn a_second_install_is_replayed(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    let script = "node -p 'Math.random()' > stamp";
    publish(&project, &[("kept", script), ("fresh", script)]);
    if manager == Manager::Bun {
        project.edit_manifest(|it| it["trustedDependencies"] = json!(["kept", "fresh"]));
    } else if matches!(manager, Manager::Pnpm10 | Manager::Pnpm12) {
        project.append("project/pnpm-workspace.yaml", "sideEffectsCache: false");
    }
    project.append("project/.yarnrc.yml", "nodeLinker: node-modules");
    project.set_policy(
        json!({ "cache": true, "jailBuildPermissions": { "fresh": { "cache": false } } }),
    );
    let install = || {
        fs::remove_dir_all(f.path("project/node_modules")).ok();
        let end = project.wrap(&["install"]).env("BUILDJAIL_CACHE_DIR", "../builds").finish();
        end.succeeded();
        let stamp = |name| f.read(&format!("project/node_modules/{name}/stamp"));
        [stamp("kept"), stamp("fresh"), end.stderr]
    };
    let (first, second) = (install(), install());
    assert_eq!(first[0], second[0]);
    assert_ne!(first[1], second[1]);
    assert_says(&second[2], "from the cache 1: kept");
    let files = fs::read_dir(f.path("builds")).unwrap().map(|file| file.unwrap().file_name());
    assert_eq!(files.filter(|name| name != "digests").count(), 1);
}

fn a_package_that_times_out_is_rolled_back(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    publish(&project, &[("slow", "echo > half; sleep 2")]);
    project.set_policy(
        json!({ "quarantine": true, "jailBuildPermissions": { "slow": { "timeout": "0.5" } } }),
    );
    project.plain(&["install", "--ignore-scripts"]).succeeds();
    let half = f.path("project/node_modules/slow/half");
    assert_says(&project.wrap(&["rebuild"]).finish().stderr, "time limit");
    assert!(!half.exists());
    project.wrap_with(&["--timeout", "1m"], &["rebuild"]).succeeds();
    assert!(half.exists());
}
