//! The other side of every guard: without buildjail, each manager lets the canaries out.

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(every_script_reaches_outside, Manager::ALL);
}

fn every_script_reaches_outside(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "@scope/pkg", "alias", "liar", "from-git", "nested"]);
    project.add_workspace(json!({}));
    project.plain(&["install"]).succeeds();
    let labels = ["plain", "scoped", "aliased", "liar", "git-postinstall", "nested"];
    project.assert_ran(Ran::Unjailed, &labels);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
    // yarn 4 packs a git dependency with the manager that its lockfile names, or with itself.
    if manager != Manager::Yarn4 {
        project.assert_ran(Ran::Unjailed, &["git-prepare"]);
    }
}
