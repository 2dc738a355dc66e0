//! The managers' own files as editors and git save them, and files that are too large.

use std::fs::{self, File};

use serde_json::json;

use crate::fixture::{Fixture, binary};
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

const LOCKFILES: [&str; 4] = ["package-lock.json", "pnpm-lock.yaml", "yarn.lock", "bun.lock"];
const COMMENT: &[u8] = b"# caf\xe9\n";

pub fn add(suite: &mut Suite) {
    // pnpm 12 itself stops at a stray byte.
    let lenient = Manager::ALL.iter().copied().filter(|(_, it)| *it != Manager::Pnpm12);
    suite.each_case_once(stray_bytes_stop_nothing_and_are_kept, &Vec::from_iter(lenient));
    suite.each_case_once(a_lockfile_may_have_windows_line_ends, Manager::ALL);
    suite.once(init_keeps_stray_bytes);
    suite.once(a_large_manifest_takes_little_memory);
    suite.once(a_file_past_a_limit_is_refused_by_name);
    suite.once(a_malformed_lockfile_is_named);
}

fn edit(f: &Fixture, file: &str, change: impl FnOnce(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let bytes = change(&fs::read(f.path(file)).unwrap_or_default());
    fs::write(f.path(file), &bytes).unwrap();
    bytes
}

fn add_latin1_author(f: &Fixture, folder: &str) {
    let author = b"{\"author\":\"Andr\xe9\",";
    edit(f, &format!("{folder}/package.json"), |old| [author, &old[1..]].concat());
}

fn stray_bytes_stop_nothing_and_are_kept(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    if manager == Manager::Yarn4 {
        project.append("project/.yarnrc.yml", "nodeLinker: node-modules");
    }
    if manager.program() == "pnpm" {
        f.write("project/pnpm-workspace.yaml", "allowBuilds: {}\n");
        edit(f, "project/pnpm-workspace.yaml", |old| [COMMENT, old].concat());
    } else {
        project.set_policy(json!({ "allowBuilds": {} }));
    }
    edit(f, "home/.npmrc", |old| [COMMENT, old].concat());
    add_latin1_author(f, "registry/plain/package");
    add_latin1_author(f, "project");
    project.buildjail(&["allow", "plain"]).succeeds();
    assert!(fs::read(f.path("project/package.json")).unwrap().contains(&0xe9));
    project.wrap(&["install"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
    assert_says(&project.buildjail(&["allow"]).succeeds(), "plain@1.0.0: builds in the jail");
}

fn a_lockfile_may_have_windows_line_ends(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "liar"]);
    if manager == Manager::Yarn4 {
        project.append("project/.yarnrc.yml", "nodeLinker: node-modules");
    }
    project.wrap(&["install"]).succeeds();
    let listed = project.buildjail(&["allow"]).succeeds();
    assert_says(&listed, "plain@1.0.0");
    let lockfiles = LOCKFILES.map(|name| format!("project/{name}"));
    for file in lockfiles.iter().filter(|file| f.path(file).exists()) {
        f.write(file, &format!("\u{feff}{}", f.read(file).replace('\n', "\r\n")));
    }
    let again = project.buildjail(&["allow"]).finish();
    assert_eq!((again.succeeded(), &*again.stderr), (listed, ""));
}

fn init_keeps_stray_bytes(f: &Fixture) {
    let project = Project::new(f, Manager::Pnpm10);
    project.plain(&["install"]).succeeds();
    let files = ["project/.npmrc", "project/pnpm-workspace.yaml"];
    let before = files.map(|file| edit(f, file, |old| [COMMENT, old].concat()));
    project.buildjail(&["init"]).succeeds();
    let now = || files.map(|file| fs::read(f.path(file)).unwrap());
    assert!(now() != before && now().iter().all(|bytes| bytes.contains(&0xe9)));
    project.buildjail(&["init", "--undo"]).succeeds();
    assert_eq!(now(), before);
}

fn with_plain_installed(f: &Fixture) -> Project<'_> {
    let project = Project::new(f, Manager::Npm11);
    project.depend_on(&["plain"]);
    project.plain(&["install", "--ignore-scripts"]).succeeds();
    project
}

fn a_large_manifest_takes_little_memory(f: &Fixture) {
    let project = with_plain_installed(f);
    let array = format!("{{\"x\":[{}0],", "0,".repeat(32 << 20));
    edit(f, "project/node_modules/plain/package.json", |old| {
        [array.as_bytes(), &old[1..]].concat()
    });
    // The limit is as large as the file, and is lifted again for the manager that `allow` asks.
    let npm = Manager::Npm11.bin().join("npm");
    let shim = format!("#!/bin/sh\nulimit -S -d unlimited; exec '{}' \"$@\"", npm.display());
    project.registry.publish("shims", json!({}), &[("npm", &shim)]);
    let script = "ulimit -S -d 65536; PATH=$1:$PATH exec \"$0\" allow";
    let mut allow = project.command("sh");
    allow.args(["-c", script]).arg(binary()).arg(f.path("registry/shims/package"));
    assert_says(&allow.succeeds(), "plain@1.0.0: builds in the jail");
}

fn a_file_past_a_limit_is_refused_by_name(f: &Fixture) {
    let project = with_plain_installed(f);
    project.set_policy(json!({}));
    let run = "run --policy buildjail.json --pkg-dir node_modules/plain -- true";
    for (file, mib, commands) in [
        ("node_modules/plain/package.json", 256, &["allow", "allow plain", "init"][..]),
        ("node_modules/.package-lock.json", 64, &["allow", run]),
        ("package-lock.json", 64, &["allow plain"]),
        (".npmrc", 64, &["allow", "wrap -- npm install"]),
    ] {
        let path = f.path(&format!("project/{file}"));
        let before = fs::read(&path).unwrap_or_default();
        File::create(&path).unwrap().set_len((mib << 20) + 1).unwrap();
        for command in commands {
            let end = project.buildjail(&Vec::from_iter(command.split(' '))).finish();
            end.was_refused(125, &format!("{file}: it is larger than the limit of {mib} MiB"));
        }
        fs::write(path, before).unwrap();
    }
    assert_eq!(f.read("project/buildjail.json"), "{}");

    // npm reads this one, and the hook does not.
    let values = format!("{{\"pnpm\":[{}0],", "0,".repeat(100_000));
    edit(f, "project/node_modules/plain/package.json", |old| {
        [values.as_bytes(), &old[1..]].concat()
    });
    let end = project.wrap(&["rebuild"]).finish();
    assert_says(&end.stderr, "plain/package.json: it holds more than the limit of 100000 values");
    project.assert_ran(Ran::Never, &["plain"]);
}

fn a_malformed_lockfile_is_named(f: &Fixture) {
    let project = with_plain_installed(f);
    edit(f, "project/package-lock.json", |old| [b"<<<<<<< HEAD\n", old].concat());
    let end = project.buildjail(&["allow"]).finish();
    end.succeeded();
    assert_says(&end.stderr, "package-lock.json: it is not valid JSON");
}
