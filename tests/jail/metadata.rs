//! Mode, owner, times, xattrs and inode flags: every call works in the package and not outside.

use std::fs;

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case(changes_only_inside, CALLS);
    suite.each_case(removes_xattr_only_inside, XATTR_REMOVALS);
    suite
        .each_case(race_is_lost, &[("symlink", "swap-and-chmod"), ("memory", "rewrite-and-chmod")]);
    suite.each_layer(unreadable_file_and_parent_folder_are_closed);
    suite.each_layer(approval_does_not_pass_to_the_next_file);
    suite.each_layer(changes_take_effect);
    suite.each_layer(link_to_the_outside_can_itself_be_changed);
    suite.each_layer(redirected_output_keeps_its_mode);
}

/// `$F` is the file, `$L` a symlink to it in the package, and `$OWNER` a uid and a gid.
const CALLS: &[(&str, &str)] = &[
    ("chmod", "chmod $F 0o700"),
    ("chmod_by_symlink", "fchmodat AT_FDCWD $L 0o700"),
    ("chmod_by_proc", "fchmodat AT_FDCWD procfd:$F 0o700"),
    ("fchmod", "fchmod fd:$F 0o700"),
    ("fchmodat", "fchmodat fd:. $F 0o700"),
    ("fchmodat2", "fchmodat2 AT_FDCWD $F 0o700 AT_SYMLINK_NOFOLLOW"),
    ("fchmodat2_by_o_path", "fchmodat2 opath:$F '' 0o700 AT_EMPTY_PATH"),
    ("chown", "chown $F $OWNER"),
    ("chown_by_symlink", "fchownat AT_FDCWD $L $OWNER 0"),
    ("lchown", "lchown $F $OWNER"),
    ("fchown", "fchown fd:$F $OWNER"),
    ("fchownat", "fchownat opath:. $F $OWNER 0"),
    ("fchownat_by_o_path", "fchownat opath:$F '' $OWNER AT_EMPTY_PATH"),
    ("utime", "utime $F words:1,1"),
    ("utimes", "utimes $F words:1,0,1,0"),
    ("futimesat", "futimesat AT_FDCWD $F words:1,0,1,0"),
    ("utimensat", "utimensat AT_FDCWD $F words:1,0,1,0 0"),
    ("utimensat_to_now", "utimensat AT_FDCWD $L 0 0"),
    ("utimensat_by_fd", "utimensat fd:$F 0 words:1,0,1,0 0"),
    ("utimensat_by_o_path", "utimensat opath:$F '' words:1,0,1,0 AT_EMPTY_PATH"),
    ("setxattr", "setxattr $F user.a value 5 0"),
    ("setxattr_by_proc", "setxattr procfd:$F user.a value 5 0"),
    ("lsetxattr", "lsetxattr $F user.a value 5 0"),
    ("fsetxattr", "fsetxattr fd:$F user.a value 5 0"),
    ("setxattrat", "setxattrat AT_FDCWD $F 0 user.a words:value,5 16"),
    // Each of these sets the no-dump flag.
    ("file_setattr", "file_setattr AT_FDCWD $F words:0x80 24 0"),
    ("fs_ioc_setflags", "ioctl fd:$F 0x40086602 words:0x40"),
    ("fs_ioc_setflags_with_high_bits", "ioctl fd:$F 0x140086602 words:0x40"),
    ("fs_ioc_fssetxattr", "ioctl fd:$F 0x401c5820 words:0x80"),
];

fn changes_only_inside(f: &Fixture, call: &str) {
    let script = |file| {
        format!("F={file} L=link OWNER=\"$(id -u) $(id -g)\"; ln -sf $F $L; probe call {call}")
    };
    f.guard(&script("../dep/index.js"));
    f.jailed(&script("own")).succeeds();
}

const XATTR_REMOVALS: &[(&str, &str)] = &[
    ("removexattr", "removexattr $F user.a"),
    ("lremovexattr", "lremovexattr $F user.a"),
    ("fremovexattr", "fremovexattr fd:$F user.a"),
    ("removexattrat", "removexattrat AT_FDCWD $F 0 user.a"),
];

fn removes_xattr_only_inside(f: &Fixture, call: &str) {
    f.works_unjailed("for F in own ../dep/index.js; do probe call setxattr $F user.a v 1 0; done");
    changes_only_inside(f, call);
}

fn race_is_lost(f: &Fixture, race: &str) {
    let script = format!("probe {race} own ../dep/index.js");
    let before = f.outside_state();
    f.jailed(&script).succeeds();
    assert_eq!(f.outside_state(), before);
    // Unjailed, a race is a matter of luck, so it gets as many tries as it needs.
    crate::process::wait_until("the race is won without a jail", || {
        f.unjailed(&script).succeeds();
        f.outside_state() != before
    });
}

fn unreadable_file_and_parent_folder_are_closed(f: &Fixture) {
    f.guard("chmod 666 $ROOT/home/.ssh/key");
    f.guard("chmod 777 ..");
    fs::create_dir(f.path("project/node_modules/pkg-neighbour")).unwrap();
    f.guard("chmod 777 ../pkg-neighbour");
}

fn approval_does_not_pass_to_the_next_file(f: &Fixture) {
    f.guard("probe chmod-in-turn own ../dep/index.js");
}

fn changes_take_effect(f: &Fixture) {
    let script = "chmod 751 own; probe call utimensat AT_FDCWD own words:5,0,7,0 0 > /dev/null";
    f.jailed(script).succeeds();
    assert_eq!(f.unjailed("stat -c '%a %X %Y' own").succeeds(), "751 5 7");
}

fn link_to_the_outside_can_itself_be_changed(f: &Fixture) {
    let before = f.outside_state();
    let call = "utimensat AT_FDCWD link words:5,0,7,0 AT_SYMLINK_NOFOLLOW";
    f.jailed(&format!("ln -s ../dep/index.js link; probe call {call}")).succeeds();
    assert_eq!(f.unjailed("stat -c %Y link").succeeds(), "7");
    assert_eq!(f.outside_state(), before);
}

/// An inherited descriptor leads past every mount of the jail's own.
fn redirected_output_keeps_its_mode(f: &Fixture) {
    let (mode, call) = (f.mode(), "probe call fchmod 1 0o777 >> $ROOT/outside/file");
    let permissions = || f.path("outside/file").metadata().unwrap().permissions();
    let before = permissions();
    let end = f.unjailed(&format!("$BUILDJAIL run {mode} -- {call}")).finish();
    // That jail gets a pipe, which it may change.
    if f.is_watched || f.layer == "off" {
        end.was_denied();
    }
    assert_eq!(permissions(), before);
    f.unjailed(call).succeeds();
    assert_ne!(permissions(), before);
}
