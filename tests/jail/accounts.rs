//! Users that `/etc/passwd` does not know, and root among other users' files.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};

use crate::fixture::{Fixture, binary};
use crate::process::Run;
use crate::suite::{Suite, needs_program, needs_root, skip};

pub fn add(suite: &mut Suite) {
    suite.each_layer(an_unknown_user_needs_no_home);
    suite.each_layer(a_user_from_a_directory_service_has_a_name_and_a_home);
    suite.watched(|suite| suite.each_case(root_is_told_whose_file_it_could_not_change, CHANGES));
    suite.each_layer(root_hears_nothing_of_files_that_it_leaves_alone);
}

const ID: u32 = 4321;

const CHANGES: &[(&str, &str)] = &[
    ("create", "echo > new"),
    ("append", "echo >> own"),
    ("mkdir", "mkdir new"),
    ("below_a_closed_folder", "echo > closed/below/new"),
    ("remove", "rm -f own"),
    ("rename", "mv own new"),
    ("chmod", "chmod +x own"),
];

fn give_the_package_away(f: &Fixture) {
    crate::suite::needs_full_program("setpriv");
    needs_root();
    fs::set_permissions(&f.root, Permissions::from_mode(0o755)).unwrap();
    f.unjailed(&format!("mkdir -m 700 closed closed/below; chown -R {ID}:{ID} . $ROOT/tmp"))
        .succeeds();
}

/// Puts buildjail where another user can run it.
fn as_the_user(f: &Fixture) -> String {
    needs_program("setpriv");
    std::process::Command::new("cp").arg(binary()).arg(f.path("buildjail")).succeeds();
    format!("setpriv --reuid {ID} --regid {ID} --clear-groups env -u HOME")
}

/// A static release binary, given as `BUILDJAIL_TEST_BINARY`, crashes if it asks the C library.
fn an_unknown_user_needs_no_home(f: &Fixture) {
    give_the_package_away(f);
    let jail = format!("PATH=\"~/bin:$PATH\" $ROOT/buildjail run {} --", f.mode());
    assert_eq!(f.unjailed(&format!("{} {jail} id -u", as_the_user(f))).succeeds(), "4321");
}

fn a_user_from_a_directory_service_has_a_name_and_a_home(f: &Fixture) {
    give_the_package_away(f);
    needs_program("unshare");
    let home = f.path("outside");
    let user = format!(
        r#"{{"userName":"remote","uid":{ID},"gid":{ID},"homeDirectory":"{}"}}"#,
        home.display()
    );
    f.write("userdb/remote.user", &user);
    f.write("userdb/staffers.group", &format!(r#"{{"groupName":"staffers","gid":{ID}}}"#));
    f.write("outside/note", "at home");
    let with_directory = |script: &str| {
        let set_up = format!(
            "mount -t tmpfs none /run; cp -r $ROOT/userdb /run; ln -s remote.user /run/userdb/{ID}.user
            ln -s staffers.group /run/userdb/{ID}.group"
        );
        f.write("script", &format!("{set_up}\n{script}"));
        f.unjailed("export ROOT BUILDJAIL; unshare --mount sh -e $ROOT/script").finish()
    };
    if !with_directory("getent passwd remote").status.success() {
        skip("needs libnss-systemd and a mount namespace");
    }
    let show = "sh -c 'whoami; id -gn; id -un 0; cat ~/note'";
    let flags = format!("run {} --allow-read '~/note'", f.mode());
    for start in [
        format!("{} $ROOT/buildjail {flags}", as_the_user(f)),
        format!("HOME=$ROOT/outside $BUILDJAIL {flags} --user remote:staffers"),
    ] {
        let end = with_directory(&format!("{start} -- {show}"));
        assert_eq!((&*end.succeeded(), &*end.stderr), ("remote\nstaffers\nroot\nat home", ""));
    }
}

fn root_is_told_whose_file_it_could_not_change(f: &Fixture, change: &str) {
    give_the_package_away(f);
    let end = f.jailed(&format!("({change}) 2> /dev/null || :")).finish();
    end.succeeded();
    assert_eq!(end.stderr.lines().count(), 1, "{end}");
    assert!(end.stderr.contains("belong to user 4321") && end.stderr.contains("--user 4321:4321"));
    let mended = f.jailed_with(&["--user", "4321:4321"], change).finish();
    assert_eq!((&*mended.succeeded(), &*mended.stderr), ("", ""));
}

fn root_hears_nothing_of_files_that_it_leaves_alone(f: &Fixture) {
    give_the_package_away(f);
    fs::create_dir(f.package.join("open")).unwrap();
    chown(f.package.join("open"), Some(ID), Some(ID)).unwrap();
    fs::set_permissions(f.package.join("open"), Permissions::from_mode(0o777)).unwrap();
    let end =
        f.jailed("cat own; rm -f absent; mkdir -p open; echo > open/new; [ -w own ] || :").finish();
    assert_eq!((&*end.succeeded(), &*end.stderr), ("own", ""));
}
