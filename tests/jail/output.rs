//! `--output`: it appears only on success, and replaces nothing that is dear.

use crate::fixture::{Fixture, SECRET};
use crate::process::Run;
use crate::suite::Suite;

const FLAGS: &[&str] = &["--hermetic", "--output", "../../result"];

pub fn add(suite: &mut Suite) {
    suite.each_layer(a_file_or_folder_replaces_what_was_there);
    suite.each_layer(nothing_appears_unless_all_went_well);
    suite.once(a_missing_output_rolls_a_quarantine_back);
    suite.once(dear_places_are_refused);
    suite.once(a_link_on_the_way_is_not_followed);
    #[cfg(target_os = "linux")]
    suite.once(it_crosses_file_systems);
}

fn a_file_or_folder_replaces_what_was_there(f: &Fixture) {
    let file = r#"o=$BUILDJAIL_OUTPUT; test ! -e $o; test "${o#$HOME/}" != $o; echo file > $o"#;
    let folder = "o=$BUILDJAIL_OUTPUT; mkdir $o; echo in > $o/$$; ln -s /etc $o/link; chmod 555 $o";
    for script in [file, folder, folder] {
        f.jailed_with(FLAGS, script).succeeds();
    }
    let listed = f.unjailed("cd ../../result; cat [0-9]*; readlink link; ls -ld . | cut -c-10");
    assert_eq!({ listed }.succeeds(), "in\n/etc\ndr-xr-xr-x");
    f.jailed_with(FLAGS, file).succeeds();
    assert_eq!(f.read("project/result"), "file\n");
    assert_eq!(f.unjailed("ls -A ../..").succeeds(), "node_modules\npackage.json\nresult");
}

fn nothing_appears_unless_all_went_well(f: &Fixture) {
    f.write("project/result", "old");
    f.jailed_with(FLAGS, "echo new > $BUILDJAIL_OUTPUT; exit 1").finish().was_denied();
    for (script, cause) in [
        ("true", "did not create $BUILDJAIL_OUTPUT"),
        ("ln -s $ROOT/outside/file $BUILDJAIL_OUTPUT", "is a symlink"),
        ("mkfifo $BUILDJAIL_OUTPUT", "special file"),
    ] {
        f.jailed_with(FLAGS, script).finish().was_refused(1, cause);
    }
    assert_eq!(f.read("project/result"), "old");
}

fn a_missing_output_rolls_a_quarantine_back(f: &Fixture) {
    let flags = ["--quarantine", "--output", "result"];
    f.jailed_with(&flags, "rm own").finish().was_refused(1, "did not create");
    f.jailed_with(&flags, "cp own $BUILDJAIL_OUTPUT").succeeds();
    assert_eq!(f.read("project/node_modules/pkg/result"), "own");
}

fn dear_places_are_refused(f: &Fixture) {
    f.write("clones/one/.git/HEAD", "");
    for (path, cause) in [
        (".", "working folder"),
        ("..", "whole folder"),
        ("../../../project", "working folder"),
        ("~", "home folder"),
        ("../../../outside", "an input"),
        ("../../../clones", "one/.git"),
        ("../../../clones/one/.git/HEAD", ".git"),
        ("missing/result", "does not exist"),
    ] {
        let flags = ["--allow-read", "../../../outside/file", "--output", path];
        f.jailed_with(&flags, "echo ran").finish().was_refused(125, cause);
    }
}

fn a_link_on_the_way_is_not_followed(f: &Fixture) {
    let flags = ["--output", "out/file"];
    f.unjailed("mkdir out").succeeds();
    let swap = "rmdir out; ln -s $ROOT/outside out; echo mine > $BUILDJAIL_OUTPUT";
    f.jailed_with(&flags, swap).finish().was_refused(1, "cannot write the output");
    f.jailed_with(&flags, "true").finish().was_refused(125, "could have made");
    assert_eq!(f.read("outside/file"), SECRET);
}

#[cfg(target_os = "linux")]
fn it_crosses_file_systems(f: &Fixture) {
    let script = "$BUILDJAIL run --output $ROOT/outside/x -- sh -c 'cp -R . $BUILDJAIL_OUTPUT'
        cd $ROOT/outside; ls -A; cat x/own";
    let run = crate::quarantine::with_mount(f, "mount -t tmpfs none $ROOT/outside", script);
    assert_eq!(run.succeeded(), "x\nown");
}
