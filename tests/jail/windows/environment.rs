//! The allowlist, on a system that ignores the case of names.

use libtest_mimic::Trial;
use serde_json::Value;

use super::fixture::{Fixture, json};
use super::test;

pub fn all() -> Vec<Trial> {
    vec![
        test(secrets_are_dropped_in_any_case),
        test(what_programs_need_passes_in_any_case),
        test(a_grant_matches_in_any_case),
        test(allowed_values_are_scrubbed_in_any_case),
    ]
}

pub fn value<'a>(env: &'a Value, name: &str) -> Option<&'a str> {
    let mut variables = env.as_object().unwrap().iter();
    variables.find(|(other, _)| other.eq_ignore_ascii_case(name))?.1.as_str()
}

fn secrets_are_dropped_in_any_case(fixture: &Fixture) {
    let names =
        ["NPM_TOKEN", "Github_Token", "NPM_CONFIG__AUTH", "Unlisted", "cc_test_reporter_id"];
    let variables = names.map(|name| (name, "hidden"));
    let outside = json(fixture.unjailed(&["env"]).envs(variables));
    let inside = json(fixture.jailed(&[], &["env"]).envs(variables));
    for name in names {
        assert_eq!((value(&outside, name), value(&inside, name)), (Some("hidden"), None), "{name}");
    }
}

fn what_programs_need_passes_in_any_case(fixture: &Fixture) {
    let names =
        ["Include", "VCToolsInstallDir", "VSCMD_ARG_TGT_ARCH", "cflags", "NPM_PACKAGE_NAME"];
    let inside = json(fixture.jailed(&[], &["env"]).envs(names.map(|name| (name, "kept"))));
    for name in names {
        assert_eq!(value(&inside, name), Some("kept"), "{name}");
    }
    for name in ["Path", "SystemRoot", "ComSpec", "PATHEXT", "ProgramFiles", "ProgramFiles(x86)"] {
        assert_eq!(value(&inside, name), Some(&*std::env::var(name).unwrap()), "{name}");
    }
}

fn a_grant_matches_in_any_case(fixture: &Fixture) {
    let flags = ["--env", "MY_TOKEN", "--env", "CFLAGS=new", "--env", "AppData=chosen"];
    let inside =
        json(fixture.jailed(&flags, &["env"]).env("My_Token", "mine").env("cflags", "old"));
    assert_eq!(inside["My_Token"], "mine");
    assert_eq!(value(&inside, "CFLAGS"), Some("new"));
    assert_eq!(value(&inside, "APPDATA"), Some("chosen"));
}

fn allowed_values_are_scrubbed_in_any_case(fixture: &Fixture) {
    let mut jailed = fixture.jailed(&[], &["env"]);
    jailed.env("Node_Options", "--require mine.js --no-warnings");
    let inside = json(jailed.env("NPM_CONFIG_REGISTRY", "https://me:hunter2@registry.test/"));
    assert_eq!(value(&inside, "NODE_OPTIONS"), Some("--no-warnings"));
    assert_eq!(value(&inside, "npm_config_registry"), Some("https://registry.test/"));
}
