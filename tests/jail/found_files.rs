//! Files that a build finds with no flag, and those that it looks for in vain.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(a_grant_can_be_spelt_through_dot_dot);
    suite.each_layer(the_manifest_where_the_install_began_is_readable);
    suite.each_layer(build_variables_open_libraries_but_not_for_a_package);
    suite.each_layer(user_modules_of_python_are_in_the_home);
    #[cfg(target_os = "linux")]
    suite.each_layer(a_look_at_a_hidden_file_is_a_denial_but_not_one_at_an_ancestor);
}

fn a_grant_can_be_spelt_through_dot_dot(f: &Fixture) {
    f.write("scripts/other", "");
    let spelling = f.path("scripts/../outside");
    let flags = ["--allow-read", spelling.to_str().unwrap()];
    f.jailed_with(&flags, "cat $ROOT/scripts/../outside/file").succeeds();
    f.guard_with(&flags, "cat $ROOT/scripts/other");
}

fn the_manifest_where_the_install_began_is_readable(f: &Fixture) {
    f.write("project/web/package.json", "{}");
    f.write("project/web/index.js", "");
    let read = |name| {
        f.jailed(&format!("cat $INIT_CWD/{name}")).env("INIT_CWD", f.path("project/web")).finish()
    };
    read("package.json").succeeded();
    read("index.js").was_denied();
}

fn build_variables_open_libraries_but_not_for_a_package(f: &Fixture) {
    let root = f.root.display();
    f.write("opt/lib/pkgconfig/x.pc", "prefix=${pcfiledir}/../..\nCflags: -I${prefix}/headers\n");
    f.write("project/node_modules/dep/y.pc", &format!("Cflags: -I{root}/outside\n"));
    for file in ["opt/lib/libx.a", "opt/headers/x.h", "opt/etc/key", "more/y.h"] {
        f.write(file, "");
    }
    let read = |files: &str| {
        let mut jailed = f.jailed(&format!("for it in {files}; do cat $ROOT/$it; done"));
        let folders = format!("{root}/opt/lib/pkgconfig:{root}/project/node_modules/dep");
        jailed.env("PKG_CONFIG_PATH", folders).env("CPATH", format!("{root}/more:{root}/home"));
        jailed.finish()
    };
    read("opt/lib/pkgconfig/x.pc opt/lib/libx.a opt/headers/x.h more/y.h").succeeded();
    for file in ["opt/etc/key", "outside/file", "home/.ssh/key"] {
        read(file).was_denied();
    }
}

fn user_modules_of_python_are_in_the_home(f: &Fixture) {
    let module = ".local/lib/python3.12/site-packages/m.py";
    f.write(&format!("home/{module}"), "code");
    assert_eq!(f.jailed(&format!("cat ~/{module}")).succeeds(), "code");
    f.guard(&format!("echo x >> ~/{module}"));
}

#[cfg(target_os = "linux")]
fn a_look_at_a_hidden_file_is_a_denial_but_not_one_at_an_ancestor(f: &Fixture) {
    f.write("project/.toolrc", "");
    f.write("project/.git/HEAD", "");
    let script = "for it in .toolrc .git absent . ..; do test -e ../../$it || :; done";
    f.jailed_with(&["--report", f.path("report").to_str().unwrap()], script).succeeds();
    let report = f.read("report");
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let denials = report["denials"].to_string();
    let names = |path: &str| denials.contains(&format!("\"{}\"", f.path(path).display()));
    assert!(names("project/.toolrc") && names("project/.git"), "{denials}");
    assert!(!names("project") && !names("project/absent"), "{denials}");
}
