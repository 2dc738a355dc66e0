//! The temporary profile, and the working directory.

use std::path::Path;

use libtest_mimic::Trial;

use super::environment::value;
use super::fixture::{Fixture, eventually, json, run, start};
use super::{probe, test};

pub fn all() -> Vec<Trial> {
    vec![
        test(the_profile_is_temporary),
        test(the_home_is_removed_unless_kept),
        test(only_a_killed_runs_home_is_collected),
        test(the_working_directory_needs_no_grant),
        test(no_verbatim_path_reaches_the_command),
    ]
}

fn the_profile_is_temporary(fixture: &Fixture) {
    let env = json(&mut fixture.jailed(&[], &["env"]));
    let value = |name| value(&env, name).unwrap();
    let home = value("USERPROFILE");
    assert_eq!(Path::new(home).parent(), Some(&*fixture.temp));
    assert_eq!([value("HOMEDRIVE"), value("HOMEPATH")].concat(), home);
    for name in ["HOME", "APPDATA", "LOCALAPPDATA", "TEMP", "TMP"] {
        assert!(Path::new(value(name)).starts_with(home), "{name} is {}", value(name));
    }
}

fn the_home_is_removed_unless_kept(fixture: &Fixture) {
    let ran = run(&mut fixture.jailed(&[], &["litter"]));
    assert_eq!((ran.status, fixture.homes()), (0, 0), "{ran:?}");
    let ran = run(&mut fixture.jailed(&["--keep-home"], &["cwd"]));
    let (_, home) = ran.stderr.trim_end().split_once("kept the jail's home: ").unwrap();
    run(&mut fixture.jailed(&[], &["cwd"]));
    assert!(Path::new(home).join("AppData").is_dir(), "{ran:?}");
}

fn only_a_killed_runs_home_is_collected(fixture: &Fixture) {
    let mut first = start(&mut fixture.jailed(&[], &["linger"]));
    run(&mut fixture.jailed(&[], &["cwd"]));
    assert_eq!(fixture.homes(), 1);
    first.kill().and_then(|()| first.wait()).unwrap();
    assert!(eventually(|| !probe::lingers_in(&fixture.package)));
    run(&mut fixture.jailed(&[], &["cwd"]));
    assert_eq!(fixture.homes(), 0);
}

fn the_working_directory_needs_no_grant(fixture: &Fixture) {
    let cwd = json(&mut fixture.jailed(&["--cwd", r"..\temp"], &["cwd"]));
    assert_eq!(cwd, fixture.temp.to_str().unwrap());
}

fn no_verbatim_path_reaches_the_command(fixture: &Fixture) {
    let [package, temp] =
        [&fixture.package, &fixture.temp].map(|it| format!(r"\\?\{}", it.display()));
    let flags = ["--pkg-dir", &package];
    assert_eq!(json(&mut fixture.jailed(&flags, &["cwd"])), fixture.package.to_str().unwrap());
    let env = json(fixture.jailed(&flags, &["env"]).env("TMP", temp));
    for name in ["PWD", "USERPROFILE", "APPDATA", "TEMP"] {
        assert!(Path::new(value(&env, name).unwrap()).starts_with(fixture.root.path()), "{env}");
    }
}
