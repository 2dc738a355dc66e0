//! `shell PACKAGE`

use std::fs::File;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::canary;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::{MANAGERS, assert_says};

pub fn add(suite: &mut Suite) {
    suite.each_case_once(has_the_packages_jail_and_environment, MANAGERS);
}

fn has_the_packages_jail_and_environment(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["alias"]);
    project.plain(&["install", "--ignore-scripts"]).succeeds();
    let typed = format!("{}; echo $npm_package_name $npm_lifecycle_event; exit 3", canary("typed"));
    f.write("typed", &typed);
    let shell = |package| {
        project.buildjail(&["shell", package]).stdin(File::open(f.path("typed")).unwrap()).finish()
    };
    let jailed = shell("alias");
    assert_eq!(jailed.status.code(), Some(3), "{}", jailed.stderr);
    assert_says(&jailed.stdout, "aliased postinstall");
    project.assert_ran(Ran::Jailed, &["typed"]);

    let grants = json!({ "aliased": { "write": [f.path("outside")] } });
    project.set_policy(json!({ "jailBuildPermissions": grants }));
    shell("aliased@1.0.0");
    project.assert_ran(Ran::Unjailed, &["typed"]);
    shell("absent").was_refused(125, "not installed");
}
