//! A grant under `~` appears at the same place in the jail's home.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

const WRITE: &[&str] = &["--allow-write", "~/.cache/tool"];

pub fn add(suite: &mut Suite) {
    suite.each_layer(keeps_its_access_and_outlives_the_jails_home);
    suite.each_layer(is_found_through_symlinks_and_a_moved_cache);
    suite.each_layer(can_be_removed_and_made_again);
    suite.each_layer(a_replaced_link_changes_nothing_that_is_not_writable);
}

fn keeps_its_access_and_outlives_the_jails_home(f: &Fixture) {
    f.write("home/.tool/settings", "a");
    f.write("home/.toolrc", "b");
    let flags =
        ["--allow-write", "~/.tool/out", "--allow-read", "~/.tool", "--allow-read", "~/.toolrc"];
    let script = "cat ~/.tool/settings ~/.toolrc > $TMPDIR/new; test ! -e ~/.ssh
        inode() { ls -i $1 | awk '{print $1}'; }; before=$(inode $TMPDIR/new)
        mv $TMPDIR/new ~/.tool/out/new; test $before = $(inode ~/.tool/out/new)";
    f.jailed_with(&flags, script).succeeds();
    assert_eq!(f.read("home/.tool/out/new"), "ab");
    assert!(f.jail_homes().is_empty());
    f.guard_with(&flags, "echo x >> ~/.tool/settings");
}

fn is_found_through_symlinks_and_a_moved_cache(f: &Fixture) {
    f.unjailed("cd $ROOT; mkdir disk; ln -s ../disk home/.cache; ln -s home alias").succeeds();
    let real = f.path("disk/tool");
    for (name, grant) in [("a", "~/.cache/tool"), ("b", real.to_str().unwrap())] {
        let mut jailed =
            f.jailed_with(&["--allow-write", grant], &format!(": > ~/.cache/tool/{name}"));
        jailed.env("HOME", f.path("alias")).succeeds();
        assert!(real.join(name).exists());
    }
    let moved = f.path("outside/cache/tool");
    let flags = ["--allow-write", moved.to_str().unwrap()];
    let mut jailed = f.jailed_with(&flags, ": > $XDG_CACHE_HOME/tool/c");
    jailed.env("XDG_CACHE_HOME", f.path("outside/cache")).succeeds();
    assert!(moved.join("c").exists());
}

fn can_be_removed_and_made_again(f: &Fixture) {
    let remade = "rm -rf ~/.cache/tool; mkdir -p ~/.cache/tool/v2; printf new > ~/.cache/tool/v2/f";
    let renamed = "mkdir -p ~/new/v2; printf new > ~/new/v2/f; rm -r ~/.cache/tool/*
        probe call renameat2 AT_FDCWD ~/new AT_FDCWD ~/.cache/tool 0";
    for script in [remade, renamed].into_iter().take(if cfg!(target_os = "linux") { 2 } else { 1 })
    {
        f.write("home/.cache/tool/old", "");
        let end = f.jailed_with(WRITE, script).finish();
        end.succeeded();
        assert_eq!(end.stderr, "");
        assert_eq!(f.read("home/.cache/tool/v2/f"), "new");
        assert!(!f.path("home/.cache/tool/old").exists());
    }
    f.write("home/.toolrc", "older");
    f.jailed_with(&["--allow-write", "~/.toolrc"], "printf new > ~/t; mv ~/t ~/.toolrc").succeeds();
    assert_eq!(f.read("home/.toolrc"), "new");
}

fn a_replaced_link_changes_nothing_that_is_not_writable(f: &Fixture) {
    f.write("home/.cache/tool/old", "");
    let before = f.outside_state();
    let remade = "rm ~/.cache/tool; mkdir ~/.cache/tool; : > ~/.cache/tool/new";
    f.jailed_with(&["--allow-read", "~/.cache/tool"], remade).succeeds();
    for script in ["rm -rf ~/.cache", "rm ~/.cache/tool; ln -s $ROOT/outside ~/.cache/tool"] {
        let end = f.jailed_with(WRITE, script).finish();
        assert!(end.stderr.contains("the real one does not match"), "{end}");
    }
    assert_eq!(f.outside_state(), before);
}
