//! The jail's own home folder.

use std::path::PathBuf;

use crate::fixture::{Fixture, SECRET};
use crate::process::{Run, Running};
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(is_fresh_and_private);
    suite.each_layer(is_removed_with_locked_folders_and_without_following_links);
    suite.each_layer(is_removed_when_the_command_fails_or_is_missing);
    suite.each_layer(is_short_under_a_deep_tmpdir);
    suite.each_layer(is_kept_on_request);
    suite.each_layer(is_closed_to_other_jails_and_not_collected_by_them);
    suite.each_layer(orphan_is_collected_by_a_later_run);
}

/// A jail that has a secret in its home and waits for its input to close.
fn waiting_jail(f: &Fixture) -> (Running, PathBuf) {
    let script = format!("echo {SECRET} > $HOME/file; echo $HOME ready; cat; cat $HOME/file");
    let jail = f.jailed(&script).stdin(std::process::Stdio::piped()).start().ready();
    let home = jail.stdout.text().split(' ').next().unwrap().into();
    (jail, home)
}

fn is_fresh_and_private(f: &Fixture) {
    let (_jail, home) = waiting_jail(f);
    let [folder] = &f.jail_homes()[..] else { panic!("{:?}", f.jail_homes()) };
    assert!(home.starts_with(folder));
    assert!(folder.file_name().unwrap().to_str().unwrap().starts_with("buildjail-"));
    f.unjailed("ls -ld $TMPDIR/buildjail-* | grep drwx------").succeeds();
    assert_ne!(f.jailed("test ! -e $HOME/file; echo $HOME").succeeds(), home.to_str().unwrap());
}

fn is_removed_with_locked_folders_and_without_following_links(f: &Fixture) {
    let before = f.outside_state();
    let script = "cd $HOME; mkdir -p a/b; touch a/b/file $TMPDIR/file; ln -s $ROOT/outside a/link
        chmod 0 a/b; chmod 500 a . $TMPDIR";
    f.jailed(script).succeeds();
    assert!(f.jail_homes().is_empty(), "{:?}", f.jail_homes());
    assert_eq!(f.outside_state(), before);
}

fn is_removed_when_the_command_fails_or_is_missing(f: &Fixture) {
    for command in [&["false"][..], &["sh", "-c", "kill -9 $$"], &["./missing"]] {
        assert!(!f.run(&[]).args(command).finish().status.success());
        assert!(f.jail_homes().is_empty(), "{command:?} left {:?}", f.jail_homes());
    }
}

/// A Unix socket's path has room for about a hundred bytes.
fn is_short_under_a_deep_tmpdir(f: &Fixture) {
    let deep = f.path(&"deep/".repeat(25));
    std::fs::create_dir_all(&deep).unwrap();
    let tmpdir = f.jailed("echo $TMPDIR").env("TMPDIR", deep).succeeds();
    assert!((1..64).contains(&tmpdir.len()), "{tmpdir}");
}

fn is_kept_on_request(f: &Fixture) {
    let end = f.jailed_with(&["--keep-home"], "touch $HOME/file; echo $HOME").finish();
    f.jailed("true").succeeds();
    assert!(PathBuf::from(end.succeeded()).join("file").exists());
    assert!(end.stderr.contains(f.jail_homes()[0].to_str().unwrap()), "{end}");
}

fn is_closed_to_other_jails_and_not_collected_by_them(f: &Fixture) {
    let (mut jail, home) = waiting_jail(f);
    f.guard(&format!("cat {}/file", home.display()));
    drop(jail.child.stdin.take());
    assert!(jail.finish().succeeded().ends_with(SECRET));
}

fn orphan_is_collected_by_a_later_run(f: &Fixture) {
    let (mut jail, _) = waiting_jail(f);
    jail.child.kill().unwrap();
    jail.finish();
    f.write("tmp/unrelated/file", "");
    f.jailed("true").succeeds();
    assert_eq!(f.jail_homes(), [f.path("tmp/unrelated")]);
}
