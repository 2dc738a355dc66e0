//! `--hermetic`: the same surroundings whatever the caller's are.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(nothing_is_inherited);
    suite.each_layer(it_starts_in_an_empty_folder_in_its_home);
    suite.each_layer(only_inputs_are_visible);
    #[cfg(target_os = "linux")]
    suite.in_layer("require", the_host_name_is_fixed);
}

fn nothing_is_inherited(f: &Fixture) {
    let inner = "echo $PATH $LANG $TZ $(umask) ${CFLAGS-none} $ASKED";
    let script = format!(
        "umask 077; TZ=Asia/Tokyo CFLAGS=-O0 ASKED=yes $BUILDJAIL run {} --hermetic --env ASKED -- sh -c '{inner}'",
        f.mode()
    );
    let locale = if cfg!(target_os = "macos") { "en_US.UTF-8" } else { "C.UTF-8" };
    assert_eq!(
        f.unjailed(&script).succeeds(),
        format!("/usr/local/bin:/usr/bin:/bin {locale} UTC 0022 none yes")
    );
}

fn it_starts_in_an_empty_folder_in_its_home(f: &Fixture) {
    assert_eq!(
        f.jailed_with(&["--hermetic"], r#"ls -A; echo > new; echo "${PWD#$HOME}""#).succeeds(),
        "/work"
    );
    assert!(!f.package.join("new").exists() && f.jail_homes().is_empty());
}

fn only_inputs_are_visible(f: &Fixture) {
    f.guard_with(&["--hermetic"], "cat $ROOT/project/node_modules/pkg/own");
    f.guard_with(&["--hermetic", "--pkg-dir", "."], "cat ../dep/index.js");
    f.jailed_with(&["--hermetic", "--allow-read", "own"], "cat $ROOT/project/node_modules/pkg/own")
        .succeeds();
}

#[cfg(target_os = "linux")]
fn the_host_name_is_fixed(f: &Fixture) {
    assert_eq!(f.jailed_with(&["--hermetic"], "uname -n").succeeds(), "buildjail");
}
