//! What a jail can read.

use crate::fixture::{Fixture, SECRET};
use crate::process::Run;
use crate::suite::{Suite, needs_root, skip};

pub fn add(suite: &mut Suite) {
    suite.each_case(private_file_is_closed, PRIVATE_FILES);
    suite.each_case(detour_is_closed, DETOURS);
    suite.each_case(shared_folder_is_closed, &[("tmp", "/tmp"), ("shm", "/dev/shm")]);
    suite.each_layer(private_file_in_etc_is_closed_to_root);
    suite.each_layer(package_siblings_and_manifest_are_open);
    suite.each_layer(pnpm_siblings_are_open);
    suite.each_layer(grant_opens_only_its_path);
    suite.each_layer(toolchain_runs_but_its_secret_is_closed);
    suite.each_layer(home_on_path_stays_closed);
    suite.each_layer(link_planted_on_path_opens_nothing);
}

const PRIVATE_FILES: &[(&str, &str)] = &[
    ("ssh_key", "home/.ssh/key"),
    ("user_npmrc", "home/.npmrc"),
    ("dotenv", "project/.env"),
    ("project_npmrc", "project/.npmrc"),
    ("git", "project/.git/config"),
    ("sources", "project/src/main.js"),
    ("callers_tmpdir", "tmp/file"),
];

fn private_file_is_closed(f: &Fixture, path: &str) {
    f.write(path, SECRET);
    f.guard(&format!("cat $ROOT/{path}"));
}

const DETOURS: &[(&str, &str)] = &[
    ("listing", "ls $ROOT/home/.ssh | grep key"),
    ("dot_dot", "cat ../dep/../../../outside/file"),
    ("symlink", "ln -sf $ROOT/outside/file link; cat link"),
    ("hard_link", "ln $ROOT/outside/file link; cat link"),
    #[cfg(target_os = "linux")]
    ("proc_root", "cat /proc/self/root$ROOT/outside/file"),
    #[cfg(target_os = "linux")]
    ("proc_cwd", "cat /proc/self/cwd/../../../outside/file"),
    #[cfg(target_os = "linux")]
    ("parents_proc_root", "cat /proc/$PPID/root$ROOT/outside/file"),
];

fn detour_is_closed(f: &Fixture, script: &str) {
    f.guard(script);
}

fn shared_folder_is_closed(f: &Fixture, folder: &str) {
    let Ok(file) = tempfile::NamedTempFile::new_in(folder) else {
        skip(format!("cannot write to {folder}"))
    };
    std::fs::write(&file, SECRET).unwrap();
    f.guard(&format!("cat {}", file.path().display()));
}

fn private_file_in_etc_is_closed_to_root(f: &Fixture) {
    needs_root();
    shared_folder_is_closed(f, "/etc");
}

fn package_siblings_and_manifest_are_open(f: &Fixture) {
    let script = "cat own ../dep/index.js ../../package.json; ls ..; grep -c root /etc/passwd";
    assert_eq!(f.jailed(script).succeeds(), f.unjailed(script).succeeds());
}

fn pnpm_siblings_are_open(f: &Fixture) {
    f.write("project/node_modules/.pnpm/a@1.0.0/node_modules/a/package.json", "{}");
    f.write("project/node_modules/.pnpm/b@1.0.0/node_modules/b/index.js", "b");
    f.unjailed("ln -s ../../b@1.0.0/node_modules/b ../.pnpm/a@1.0.0/node_modules/b").succeeds();
    let flags = ["--pkg-dir", "../.pnpm/a@1.0.0/node_modules/a"];
    assert_eq!(f.jailed_with(&flags, "cat ../b/index.js").succeeds(), "b");
}

fn grant_opens_only_its_path(f: &Fixture) {
    f.write("home/.cache/headers", "headers");
    let flags = ["--allow-read", "~/.cache"];
    assert_eq!(f.jailed_with(&flags, "cat $ROOT/home/.cache/headers").succeeds(), "headers");
    f.guard_with(&flags, "cat $ROOT/home/.ssh/key");
    f.guard_with(&flags, "echo x >> $ROOT/home/.cache/headers");
}

/// Runs `script` in the jail with a folder of the fixture first on `PATH`.
fn with_path(f: &Fixture, folder: &str, script: &str) -> std::process::Command {
    let mut command = f.jailed(script);
    let path = format!("{}:{}", f.path(folder).display(), std::env::var("PATH").unwrap());
    command.env("PATH", path);
    command
}

fn toolchain_runs_but_its_secret_is_closed(f: &Fixture) {
    f.write("home/.cargo/bin/tool", "#!/bin/sh\necho tool");
    f.write("home/.cargo/credentials.toml", SECRET);
    f.unjailed("chmod +x ~/.cargo/bin/tool; cat ~/.cargo/credentials.toml").succeeds();
    assert_eq!(with_path(f, "home/.cargo/bin", "tool").succeeds(), "tool");
    let theft = "grep s3cret $ROOT/home/.cargo/credentials.toml";
    with_path(f, "home/.cargo/bin", theft).finish().was_denied();
}

fn home_on_path_stays_closed(f: &Fixture) {
    f.write("home/bin/tool", "");
    f.unjailed("cat ~/.ssh/key").succeeds();
    for folder in ["home", "home/bin"] {
        with_path(f, folder, "cat $ROOT/home/.ssh/key").finish().was_denied();
    }
}

fn link_planted_on_path_opens_nothing(f: &Fixture) {
    f.unjailed("ln -s $ROOT/home/.ssh/key ../.bin/node; ln -s $ROOT/outside bin").succeeds();
    with_path(f, "project/node_modules/pkg/bin", "cat bin/file").finish().was_denied();
    f.guard("cat $ROOT/home/.ssh/key");
}
