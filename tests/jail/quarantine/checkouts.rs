//! Outside an installed package, a rollback deletes nothing and never swaps a `.git`.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::{QUARANTINE, named_folder, paused, release, starting_with};
use crate::fixture::Fixture;
use crate::process::{Finished, Run, Running};
use crate::suite::{Suite, needs_program};

const CHECKOUT: &[&str] = &["--pkg-dir", "../../../outside"];
const GIT: &str = "git() { command git -c user.name=a -c user.email=a@example.com \"$@\"; }";

type End = fn(&Fixture, Running) -> Finished;
const ENDS: &[(&str, End)] = &[("failure", |_, build| release(build)), ("kill", kill_and_recover)];

pub fn add(suite: &mut Suite) {
    suite.each_case(edits_are_set_aside, ENDS);
    suite.each_case(a_commit_stays_in_the_repository, ENDS);
    suite.each_case(
        hooks_and_settings_are_rolled_back,
        &[("alone", "true"), ("with_a_commit", "git commit -qm second --allow-empty")],
    );
    suite.once(a_failure_that_changed_nothing_says_nothing);
    suite.once(a_repository_that_the_build_removed_comes_back);
    suite.each_layer(the_stash_is_not_among_the_sources);
    suite.each_case(a_clone_in_node_modules_is_a_checkout, &[("top", "."), ("subfolder", "sub")]);
    suite.once(a_build_cannot_make_its_package_a_checkout);
    suite.once(a_shared_repository_keeps_its_group);
    suite.once(the_snapshot_of_a_replaced_checkout_is_set_aside);
    #[cfg(target_os = "linux")]
    {
        suite.once(no_kill_during_a_rollback_loses_an_edit);
        suite.once(a_rollback_on_a_full_disk_waits_for_room);
    }
}

fn in_checkout(f: &Fixture, script: &str) -> String {
    f.unjailed(&format!("{GIT}; cd $ROOT/outside; {script}")).succeeds()
}

fn make_repository(f: &Fixture) {
    needs_program("git");
    in_checkout(f, "git init -q; git add .; git commit -qm first");
}

fn kill(mut build: Running) {
    // Closing its input now would let the command end by itself.
    let _input = build.child.stdin.take();
    build.child.kill().unwrap();
    build.finish();
}

fn kill_and_recover(f: &Fixture, build: Running) -> Finished {
    kill(build);
    f.jailed_with(CHECKOUT, "true").finish()
}

fn edits_are_set_aside(f: &Fixture, end: End) {
    in_checkout(f, "mkdir src; for name in file src/saved src/kind; do echo old > $name; done");
    let build = paused(f, CHECKOUT, "echo built > built", 1);
    in_checkout(
        f,
        "echo edited > file; echo saved > new; mv new src/saved; echo added > src/added
        rm src/kind; mkdir src/kind; echo inner > src/kind/inner",
    );
    let aside = named_folder(&end(f, build));
    let files = "grep -r . . | sort";
    assert_eq!(in_checkout(f, files), "./file:old\n./src/kind:old\n./src/saved:old");
    assert_eq!(
        in_checkout(f, &format!("cd {aside}; {files}")),
        "./built:built\n./file:edited\n./src/added:added\n./src/kind/inner:inner\n./src/saved:saved"
    );
}

fn a_commit_stays_in_the_repository(f: &Fixture, end: End) {
    make_repository(f);
    let repository = || fs::metadata(f.path("outside/.git")).unwrap().ino();
    let before = repository();
    let build = paused(f, CHECKOUT, "true", 1);
    in_checkout(f, "echo precious > work; git add work; git commit -qm second; git gc -q");
    let end = end(f, build);
    assert!(end.stderr.contains("except for changes to .git;"), "{end}");
    let log = "git fsck >&2; git log --format=%s";
    assert_eq!((&*in_checkout(f, log), repository()), ("second\nfirst", before));
    assert_eq!(in_checkout(f, "git checkout -q .; cat work"), "precious");
    let earlier = format!("export GIT_DIR={}/.git.before; {log}", named_folder(&end));
    assert_eq!(in_checkout(f, &earlier), "first");
}

fn hooks_and_settings_are_rolled_back(f: &Fixture, meanwhile: &str) {
    make_repository(f);
    let settings = "ls .git/hooks; cat .git/config";
    let before =
        in_checkout(f, &format!("mkdir -p .git/hooks; echo > .git/hooks/mine; {settings}"));
    let script =
        "rm .git/hooks/mine; echo planted > .git/hooks/pre-push; git config core.hooksPath x";
    let build = paused(f, CHECKOUT, script, 1);
    let log = in_checkout(f, &format!("{meanwhile}; git log"));
    let aside = named_folder(&release(build));
    assert_eq!((in_checkout(f, settings), in_checkout(f, "git log")), (before, log));
    assert_eq!(f.read(&format!("{aside}/.git/hooks/pre-push")), "planted\n");
}

fn a_failure_that_changed_nothing_says_nothing(f: &Fixture) {
    make_repository(f);
    assert_eq!(release(paused(f, CHECKOUT, "true", 1)).stderr, "");
    assert!(starting_with(f, "", "buildjail-").is_empty());
}

fn a_repository_that_the_build_removed_comes_back(f: &Fixture) {
    make_repository(f);
    for damage in ["rm -rf .git", "rm -rf .git/objects .git/HEAD"] {
        release(paused(f, CHECKOUT, damage, 1)).was_denied();
        assert_eq!(in_checkout(f, "git fsck >&2; git status -s; git log --format=%s"), "first");
    }
}

fn the_stash_is_not_among_the_sources(f: &Fixture) {
    make_repository(f);
    in_checkout(f, "mkdir build; echo > build/made.c; echo build > .git/info/exclude");
    let sources = f.path("outside").display().to_string();
    let build = ["--pkg-dir", &format!("{sources}/build")];
    let recipe = [&build[..], &["--allow-read", &sources, "--cwd", &sources]].concat();
    kill(paused(f, &recipe, "find . -name '*.c' > build/found; rm build/made.c", 1));
    assert_eq!(f.read("outside/build/found"), "./build/made.c\n");

    // A run with other grants finds that stash, and keeps its own out of git's sight.
    let next = paused(f, &build, "test -e made.c || exit 9", 0);
    assert_eq!(starting_with(f, "outside", ".buildjail-stash-").len(), 1);
    assert_eq!(in_checkout(f, "git status -s"), "");
    release(next).succeeded();
}

fn a_clone_in_node_modules_is_a_checkout(f: &Fixture, folder: &str) {
    let own = format!("project/node_modules/pkg/{folder}/own");
    f.write("project/node_modules/pkg/.git/HEAD", "");
    f.write(&own, "old");
    let build = paused(f, &["--pkg-dir", folder], "true", 1);
    f.write(&own, "edited");
    assert_eq!(f.read(&format!("{}/own", named_folder(&release(build)))), "edited");
}

fn a_build_cannot_make_its_package_a_checkout(f: &Fixture) {
    let end = f.jailed_with(QUARANTINE, "mkdir .git; echo > .git/config; exit 1").finish();
    assert!(end.stderr.is_empty() && !f.package.join(".git").exists(), "{end}");
}

fn a_shared_repository_keeps_its_group(f: &Fixture) {
    let find = "find . -perm -4000 -o -perm -2000 | sort";
    let before = in_checkout(f, &format!("mkdir .git; chmod g+s .git; {find}"));
    in_checkout(f, "cp file .git/program; chmod 4755 .git/program");
    release(paused(f, CHECKOUT, "true", 0)).succeeded();
    assert_eq!(in_checkout(f, find), before);
}

fn the_snapshot_of_a_replaced_checkout_is_set_aside(f: &Fixture) {
    f.write("outside/file", "only copy");
    kill(paused(f, CHECKOUT, "rm file", 1));
    f.unjailed("cd $ROOT; mv outside moved; mkdir outside; echo fresh > outside/new").succeeds();
    let next = f.jailed_with(CHECKOUT, "cat *").finish();
    assert_eq!(next.succeeded(), "fresh");
    assert_eq!(f.read(&format!("{}/original/file", named_folder(&next))), "only copy");
}

/// The user edits before the recovery, and again after that has been killed.
#[cfg(target_os = "linux")]
fn no_kill_during_a_rollback_loses_an_edit(f: &Fixture) {
    let edit = |mark: &str| {
        let names = "file src/old src/new .git/HEAD";
        in_checkout(f, &format!("for n in {names}; do echo {mark}:$n >> $n; done"));
    };
    for step in 1.. {
        in_checkout(f, "rm -rf ../buildjail-* .git src; mkdir .git src");
        in_checkout(f, "echo old | tee file src/old > .git/HEAD");
        kill(paused(f, CHECKOUT, "true", 1));
        edit("first");
        let was_killed = super::kill_at_step(f.jailed_with(CHECKOUT, "true"), step);
        edit("second");
        let next = f.jailed_with(CHECKOUT, "true").finish();
        let aside = starting_with(f, "", "buildjail-unfinished-");
        assert_eq!(aside.len(), 1, "at step {step}");
        assert!(next.stderr.is_empty() || aside[0].to_str() == Some(&named_folder(&next)));
        let marks = "grep -rh : . ../buildjail-unfinished-* | sort -u | wc -l";
        assert_eq!(in_checkout(f, marks), "8", "at step {step}");
        assert_eq!(in_checkout(f, "grep -c : .git/HEAD"), "2", "at step {step}");
        if !was_killed {
            return assert!(step > 10);
        }
    }
}

#[cfg(target_os = "linux")]
fn a_rollback_on_a_full_disk_waits_for_room(f: &Fixture) {
    let script = r#"mkdir $ROOT/outside/mine; cd $ROOT/outside/mine; echo old > file
        fill='echo edited > file; i=0; while true > $i; do i=$((i + 1)); done; exit 2'
        "$BUILDJAIL" run --quarantine -- sh -c "$fill" || echo $?
        rm 1?; "$BUILDJAIL" run -- cat file; ls; cat ../buildjail-unfinished-*/file"#;
    let run = super::with_mount(f, "mount -t tmpfs -o nr_inodes=64 none $ROOT/outside", script);
    assert_eq!(run.succeeded(), "2\nold\nfile\nedited");
    assert!(run.stderr.contains("the next run on it will try again"), "{run}");
}
