//! What a package can try under npm, whose nested folders its scripts can write.

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::{canary, with_canary};
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

pub fn add(suite: &mut Suite) {
    suite.once(nested_package_swapped_for_a_link_is_refused);
    suite.once(nested_package_of_a_scripted_one_borrows_no_name);
    suite.once(nested_package_of_unknown_origin_can_be_stopped);
    suite.once(linked_folder_vouches_for_nothing_in_it);
    suite.once(linked_folder_cannot_supply_a_policy);
    suite.once(global_tool_does_not_replace_its_local_copy);
    suite.once(shrinkwrap_borrows_no_name);
    suite.once(rewritten_manifest_borrows_no_name);
    suite.once(git_dependencys_npmrc_is_not_obeyed);
}

/// `outer` has its own `plain`, because the project uses that name for another package.
fn with_nested_plain<'a>(f: &'a Fixture, preinstall: &str) -> Project<'a> {
    let project = Project::new(f, Manager::Npm11);
    let outer =
        json!({ "dependencies": { "plain": "1.0.0" }, "scripts": { "preinstall": preinstall } });
    project.registry.publish("outer", outer, &[]);
    project.registry.publish("other", json!({ "version": "2.0.0" }), &[]);
    project.depend_on(&["outer"]);
    project.edit_manifest(|it| it["dependencies"]["plain"] = json!("npm:other@2.0.0"));
    project
}

fn nested_package_swapped_for_a_link_is_refused(f: &Fixture) {
    let project =
        with_nested_plain(f, "rm -r node_modules/plain; ln -s $INIT_CWD node_modules/plain");
    assert_says(&project.wrap(&["install"]).finish().stderr, "removed the link node_modules/plain");
    // Nothing is removed after a script that ran outside the jail.
    project.set_policy(json!({ "jailBuildExclusions": ["outer"] }));
    assert_says(&project.wrap(&["install"]).finish().stderr, "a link leads from there");
    project.assert_ran(Ran::Never, &["plain"]);
    project.plain(&["install"]).succeeds();
    assert!(f.path("project/canary-plain").exists());
}

fn nested_package_of_a_scripted_one_borrows_no_name(f: &Fixture) {
    let project = with_nested_plain(f, "echo {} > package.json");
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    assert_says(&project.wrap(&["install"]).finish().stderr, "plain (origin unknown)");
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn nested_package_of_unknown_origin_can_be_stopped(f: &Fixture) {
    let project = with_nested_plain(f, "true");
    let outer =
        json!({ "dependencies": { "alias": "npm:liar@1.0.0" }, "scripts": { "install": "true" } });
    project.registry.publish("outer", outer, &[]);
    project.edit_manifest(|it| it["dependencies"]["alias"] = json!("npm:other@2.0.0"));
    // Its folder, its manifest and its address each give it another name.
    for name in ["alias", "plain", "liar"] {
        project.set_policy(json!({ "neverBuiltDependencies": [name] }));
        let command = if name == "alias" { "install" } else { "ci" };
        assert_says(&project.wrap(&[command]).finish().stderr, "skipped 1: alias (origin unknown)");
        project.assert_ran(Ran::Never, &["liar"]);
    }
    project.set_policy(json!({}));
    assert_says(&project.buildjail(&["init"]).finish().stderr, "will no longer build");
}

fn linked_folder_vouches_for_nothing_in_it(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let slot = "project/lib/node_modules/.pnpm/plain@1.0.0/node_modules/plain";
    let mut posing = with_canary("posing");
    posing["name"] = json!("posing");
    f.write(&format!("{slot}/package.json"), &posing.to_string());
    f.write(&format!("{slot}/canary.sh"), &f.read("project/canary.sh"));
    f.write("project/lib/package.json", "{}");
    project.edit_manifest(|it| it["dependencies"]["lib"] = json!("file:lib"));
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    let script = format!("cd ../{slot} && npm run postinstall");
    project.wrap(&["exec", "-c", &script]).succeeds();
    project.assert_ran(Ran::Jailed, &["posing"]);
}

fn linked_folder_cannot_supply_a_policy(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let plant = "echo {} > example/buildjail.json";
    project.edit_manifest(|it| it["scripts"]["postinstall"] = json!(plant));
    f.write("project/example/package.json", r#"{ "dependencies": { "lib": "file:.." } }"#);
    let example = f.path("project/example");
    let install = project.wrap(&["install"]).current_dir(&example).finish();
    assert_says(&install.stderr, "could edit its own policy");
    assert!(!example.join("buildjail.json").exists());
    project.plain(&["install"]).current_dir(&example).succeeds();
    assert!(example.join("buildjail.json").exists());
}

fn global_tool_does_not_replace_its_local_copy(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let tool = json!({ "bin": { "tool": "bin" } });
    project.registry.publish("tool", tool, &[("bin", "#!/bin/sh\necho from $0")]);
    project.registry.publish("kit", json!({ "dependencies": { "tool": "1.0.0" } }), &[]);
    project.depend_on(&["kit"]);
    project.edit_manifest(|it| it["scripts"] = json!({ "postinstall": "tool" }));
    project.plain(&["install", "--global", "--prefix", "../home/global", "tool"]).succeeds();
    let path =
        format!("{}:{}", f.path("home/global/bin").display(), std::env::var("PATH").unwrap());
    let said = project.wrap(&["install"]).env("PATH", path).succeeds();
    assert_says(&said, "project/node_modules/.bin/tool");
}

fn shrinkwrap_borrows_no_name(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let resolved = format!("{}/plain/-/plain-1.0.0.tgz", project.registry.url);
    let dependencies = json!({ "plain": "1.0.0" });
    let nested = json!({ "version": "1.0.0", "resolved": resolved, "hasInstallScript": true });
    let packages = json!({ "": { "dependencies": dependencies }, "node_modules/plain": nested });
    let shrinkwrap = json!({ "lockfileVersion": 3, "packages": packages }).to_string();
    let outer = json!({ "dependencies": dependencies, "_hasShrinkwrap": true });
    project.registry.publish("outer", outer, &[("npm-shrinkwrap.json", &shrinkwrap)]);
    project.depend_on(&["outer"]);
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    assert_says(&project.wrap(&["install"]).finish().stderr, "plain (origin unknown)");
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn rewritten_manifest_borrows_no_name(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let mut forged = with_canary("forger");
    forged["name"] = json!("plain");
    forged["_resolved"] = json!(format!("{}/plain/-/plain-1.0.0.tgz", project.registry.url));
    let manifest = json!({ "scripts": { "postinstall": "cp forged package.json" } });
    project.registry.publish("forger", manifest, &[("forged", &forged.to_string())]);
    project.depend_on(&["forger"]);
    project.set_policy(json!({ "jailBuildExclusions": ["plain"] }));
    project.wrap(&["install"]).succeeds();
    project.wrap(&["rebuild"]).succeeds();
    project.assert_ran(Ran::Jailed, &["forger"]);
}

fn git_dependencys_npmrc_is_not_obeyed(f: &Fixture) {
    let project = Project::new(f, Manager::Npm11);
    let git = format!(
        "#!/bin/sh\necho > {}/canary-own-git\nexec git \"$@\"",
        f.path("outside").display()
    );
    let manifest = json!({
        "scripts": { "prepare": canary("prepare") },
        "devDependencies": { "from-git": project.registry.git_url("from-git") },
    });
    let npmrc = format!("git={}\n", f.path("registry/armed/package/git").display());
    project.registry.publish("armed", manifest, &[(".npmrc", &npmrc), ("git", &git)]);
    project
        .edit_manifest(|it| it["dependencies"]["armed"] = json!(project.registry.git_url("armed")));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["prepare"]);
    project.wrap(&["ci", "--node-opt=--no-warnings", "--cache", "../home/second-cache"]).succeeds();
    project.assert_ran(Ran::Never, &["own-git"]);
    project.plain(&["ci", "--cache", "../home/other-cache"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["own-git"]);
}
