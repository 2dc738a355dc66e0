//! Every route by which a dependency's script can start, under every version of every manager.
//!
//! The expected results are read from the table in `docs/managers.md`, which so cannot drift.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::fixture::Fixture;
use crate::harness::packages::{canary, with_canary};
use crate::harness::{Manager, Project, Ran};
use crate::process::{Finished, Run};
use crate::suite::Suite;

/// Each leaves the result of its last command, in which the canary `dependency` may have run.
type Route = fn(&Project) -> Finished;

/// The test's name, the start of the row in the table, and the route.
const ROUTES: &[(&str, &str, Route)] = &[
    ("install", "`install`", install),
    ("rebuild", "`rebuild`", rebuild),
    ("folder", "a `file:` folder", folder),
    ("git_prepare", "a git dependency's `prepare`", |project| git(project, "prepare")),
    ("git_prepack", "a git dependency's `prepack`", |project| git(project, "prepack")),
    ("one_off", "`npx`", one_off),
    ("own_lockfiles", "workspaces with their own lockfiles", own_lockfiles),
    ("nested", "started by your script", nested),
    ("late", "installed by your script", late),
    ("unhooked", "behind a launcher", unhooked),
];

pub fn add(suite: &mut Suite) {
    let rows: Vec<Vec<&str>> = include_str!("../../docs/managers.md")
        .lines()
        .filter_map(|line| Some(line.strip_prefix('|')?.split('|').map(str::trim).collect()))
        .collect();
    let row = |start: &str| rows.iter().find(|row| row[0].starts_with(start)).expect(start);
    for (column, &(label, manager)) in Manager::EVERY_VERSION.iter().enumerate() {
        assert!(row("route")[column + 1].replace(' ', "").starts_with(label));
        for &(name, title, route) in ROUTES {
            let expected = row(title)[column + 1];
            if !expected.is_empty() {
                let test = move |f: &Fixture| check(f, manager, route, expected);
                suite.push(format!("routes::{name}::{label}"), "auto", test);
            }
        }
    }
}

fn check(f: &Fixture, manager: Manager, route: Route, expected: &str) {
    let project = Project::new(f, manager);
    project.registry.publish("plain", with_canary("dependency"), &[]);
    let end = route(&project);
    let said = format!("{}{}", end.stdout, end.stderr);
    let result = match (project.canary("dependency"), end.status.success()) {
        (Ran::Jailed, true) => "jailed",
        (Ran::Never, true) => "not run",
        (Ran::Never, false) if said.contains("refus") => "refused",
        (Ran::Unjailed, _) => "escaped",
        _ => "broken",
    };
    assert_eq!(result, expected, "{end}");
}

fn install(project: &Project) -> Finished {
    project.depend_on(&["plain", "@scope/pkg", "alias", "nested"]);
    project.add_workspace(json!({}));
    let names = json!({ "plain": true, "@scope/pkg": true, "aliased": true, "nested": true });
    project.set_policy(json!({ "allowBuilds": names }));
    let end = project.wrap(&["install"]).finish();
    end.succeeded();
    project.assert_ran(Ran::Jailed, &["scoped", "aliased", "nested"]);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
    assert!(end.stderr.contains("plain@1.0.0 (postinstall)"), "{end}");
    assert!(!end.stderr.contains("Unknown env config"), "{end}");
    end
}

fn rebuild(project: &Project) -> Finished {
    project.depend_on(&["plain"]);
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    project.plain(&["install"]).succeeds();
    project.assert_ran(Ran::Unjailed, &["dependency"]);
    project.forget_canaries();
    let has_rebuild = project.manager.program() != "bun" && project.manager != Manager::Yarn1;
    project.wrap(if has_rebuild { &["rebuild"] } else { &["install", "--force"] }).finish()
}

fn folder(project: &Project) -> Finished {
    let source = json!("file:../registry/plain/package");
    project.edit_manifest(|manifest| manifest["dependencies"]["plain"] = source);
    project.wrap(&["install"]).finish()
}

fn git(project: &Project, event: &str) -> Finished {
    let mut scripts = json!({ "prepare": "true", "install": "true" });
    scripts[event] = canary("dependency").into();
    project.registry.publish("from-git", json!({ "scripts": scripts }), &[]);
    project.depend_on(&["from-git"]);
    project.wrap(&["install"]).finish()
}

fn one_off(project: &Project) -> Finished {
    let mut tool = with_canary("dependency");
    tool["bin"] = json!({ "esbuild": "tool.js" });
    // yarn removes the package as soon as its command has run.
    let code = "#!/usr/bin/env node\nconst fs = require('fs'), mark = 'canary-dependency'\n\
                if (fs.existsSync(`${__dirname}/${mark}`)) fs.writeFileSync(mark, '')";
    // bun builds this name with no approval.
    project.registry.publish("esbuild", tool, &[("tool.js", code)]);
    project
        .wrap(match (project.manager, project.manager.program()) {
            (_, "npm") => &["exec", "--yes", "esbuild"],
            (Manager::Pnpm9, _) | (_, "yarn") => &["dlx", "esbuild"],
            (_, "pnpm") => &["dlx", "--allow-build=esbuild", "esbuild"],
            _ => &["x", "esbuild"],
        })
        .env("BUN_TMPDIR", project.fixture.path("tmp"))
        .finish()
}

fn own_lockfiles(project: &Project) -> Finished {
    project.add_workspace(json!({ "plain": "1.0.0" }));
    project.append("project/.npmrc", "shared-workspace-lockfile=false");
    project.append("project/pnpm-workspace.yaml", "sharedWorkspaceLockfile: false");
    project.append("project/packages/member/.npmrc", "shell-emulator=true");
    // The emulator would make this redirection itself.
    let outside = project.fixture.path("outside/canary-dependency");
    let script = format!("{} && echo > {} || true", canary("dependency"), outside.display());
    project.registry.publish("plain", json!({ "scripts": { "install": script } }), &[]);
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    project.wrap(&["install"]).finish()
}

fn run_by_npx(project: &Project, script: &str) -> Finished {
    project.depend_on(&["plain"]);
    let end = project.buildjail(&["wrap", "--", "npx", "-c", script]).finish();
    end.succeeded();
    project.assert_ran(Ran::Unjailed, &["project"]);
    end
}

fn nested(project: &Project) -> Finished {
    run_by_npx(project, &format!("NODE_OPTIONS= {} install", project.manager.program()))
}

/// The manager appears in a folder that was not on `PATH`, so no shim stands before it.
fn late(project: &Project) -> Finished {
    let program = project.manager.program();
    let real = project.manager.bin().join(program);
    let tools = "mkdir ../tools && PATH=$PWD/../tools:$PATH";
    run_by_npx(
        project,
        &format!("{tools} && ln -s {} ../tools && {program} install", real.display()),
    )
}

/// Stands for a release that ignores the hook.
fn unhooked(project: &Project) -> Finished {
    project.depend_on(&["plain"]);
    let (f, program) = (project.fixture, project.manager.program());
    let launcher = format!("launcher/{program}");
    let path = format!("{}:{}", project.manager.bin().display(), std::env::var("PATH").unwrap());
    let clean = format!("env -i PATH='{path}' HOME=\"$HOME\"");
    let script = format!(
        "#!/bin/sh\ntest \"$1\" = install && exec {clean} {program} \"$@\"\nexec {program} \"$@\""
    );
    f.write(&launcher, &script);
    fs::set_permissions(f.path(&launcher), fs::Permissions::from_mode(0o755)).unwrap();
    project.buildjail(&["wrap", "--", &format!("../{launcher}"), "install"]).finish()
}
