//! What the second layer adds, and jails inside jails.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.in_layer("require", tmp_is_private_and_writable);
    suite.in_layer("require", package_may_lie_in_tmp);
    suite.in_layer("require", loopback_works);
    suite.in_layer("require", ungranted_files_are_absent);
    suite.each_layer(user_and_paths_are_the_same_inside);
    suite.each_layer(rename_works_between_writable_places);
    suite.each_outer_jail(nested_jail_builds);
    suite.each_outer_jail(nested_jail_is_no_wider);
    suite.each_outer_jail(nested_jail_cannot_read_its_sibling);
    suite.once(auto_uses_namespaces_where_it_can);
}

fn tmp_is_private_and_writable(f: &Fixture) {
    let file = std::path::Path::new("/tmp").join(f.root.file_name().unwrap());
    let script = format!("F={}; echo x > $F; chmod 600 $F; cat $F", file.display());
    assert_eq!(f.jailed(&script).succeeds(), "x");
    assert!(!file.exists());
}

fn package_may_lie_in_tmp(f: &Fixture) {
    let package = tempfile::tempdir_in("/tmp").unwrap();
    f.jailed("touch built").current_dir(&package).succeeds();
    assert!(package.path().join("built").exists());
}

fn loopback_works(f: &Fixture) {
    f.jailed("probe tcp-to-self").succeeds();
}

fn ungranted_files_are_absent(f: &Fixture) {
    f.write("project/.env", "");
    f.guard("test -e $ROOT/home/.ssh/key");
    f.guard("test -e ../../.env");
}

fn user_and_paths_are_the_same_inside(f: &Fixture) {
    let script = "id -u; id -g; pwd -P; stat -c %u own";
    assert_eq!(f.jailed(script).succeeds(), f.unjailed(script).succeeds());
}

/// The raw call, because `mv` would hide EXDEV by copying.
fn rename_works_between_writable_places(f: &Fixture) {
    let script = "rename() { probe call renameat2 AT_FDCWD $1 AT_FDCWD $2 0; }
        rename own ../dep/a; rename ../dep/a $ROOT/home/cache/b
        rename $ROOT/home/cache/b $TMPDIR/c; rename $TMPDIR/c $HOME/d; rename $HOME/d back";
    f.jailed_with(&["--allow-write", "../dep", "--allow-write", "~/cache"], script).succeeds();
    assert_eq!(f.read("project/node_modules/pkg/back"), "own");
}

fn nested(f: &Fixture, inner_arguments: &str) -> crate::process::Finished {
    let binary = crate::fixture::binary();
    let script = format!("$BUILDJAIL run {inner_arguments}");
    f.jailed_with(&["--allow-read", binary.to_str().unwrap()], &script).finish()
}

fn nested_jail_builds(f: &Fixture) {
    let end = nested(f, "-- sh -ec 'echo x > built; chmod 700 built; touch $HOME/a; cat built'");
    assert_eq!((&*end.succeeded(), &*end.stderr), ("x", ""));
}

fn nested_jail_cannot_read_its_sibling(f: &Fixture) {
    let script = |jail: &str, depth: u32| {
        format!(
            "{jail} probe idle > idle & until [ -s idle ]; do sleep 0.1; done; read -r _ pid < idle
            rm idle; trap 'kill $!' EXIT; {jail} probe open-from-depth {depth} /proc/$pid/environ"
        )
    };
    let binary = crate::fixture::binary();
    let outer = ["--allow-read", binary.to_str().unwrap()];
    f.jailed_with(&outer, &script("", 3)).succeeds();
    for depth in [3, 260] {
        f.jailed_with(&outer, &script("$BUILDJAIL run --", depth)).finish().was_denied();
    }
}

fn nested_jail_is_no_wider(f: &Fixture) {
    let before = f.outside_state();
    for act in ["cat $ROOT/outside/file", "chmod 777 ../dep/index.js", "touch ../dep/new"] {
        nested(f, &format!("-- {act}")).was_denied();
        let granted =
            nested(f, &format!("--allow-write ../dep --allow-read $ROOT/outside -- {act}"));
        assert!(!granted.status.success(), "{act}: {granted}");
    }
    assert_eq!(f.outside_state(), before);
}

fn auto_uses_namespaces_where_it_can(f: &Fixture) {
    crate::probe::needs_namespaces(f);
    tmp_is_private_and_writable(f);
}
