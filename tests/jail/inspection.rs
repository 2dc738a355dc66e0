//! `buildjail profile` and `--report`.

use serde_json::{Value, json};

use crate::fixture::{Fixture, SECRET};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.once(profile_shows_grants_and_changes_nothing);
    suite.each_layer(report_has_its_keys_and_no_secret);
    suite.each_layer(report_is_not_written_through_a_planted_link);
}

fn profile_shows_grants_and_changes_nothing(f: &Fixture) {
    let before = f.outside_state();
    for format in ["text", "json", "seatbelt"] {
        let mut command = f.buildjail(&["profile", "--format", format, "--allow-write", "~/new"]);
        let profile = command.env("NPM_TOKEN", SECRET).succeeds();
        for path in [&f.package, &f.path("home/new"), &f.path("project/package.json")] {
            assert!(profile.contains(path.to_str().unwrap()), "no {path:?} in {profile}");
        }
        assert!(!profile.contains(SECRET), "{profile}");
        assert_eq!(serde_json::from_str::<Value>(&profile).is_ok(), format == "json");
    }
    assert_eq!(f.outside_state(), before);
}

fn report_has_its_keys_and_no_secret(f: &Fixture) {
    let mut command = f.jailed_with(&["--report", "../../report"], "exit 3");
    assert_eq!(command.env("NPM_TOKEN", SECRET).finish().status.code(), Some(3));
    let text = f.read("project/report");
    let report: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(report["version"], 1);
    assert!(report["exit"].to_string().contains('3'), "{text}");
    assert!(report["enforced"].to_string().contains("write"), "{text}");
    assert_eq!(report["downgrades"], json!([]));
    assert!(report["notes"].is_array() && report["denials"].is_array(), "{text}");
    assert!(report["dropped_env"].as_array().unwrap().contains(&json!("NPM_TOKEN")), "{text}");
    assert!(!text.contains(SECRET), "{text}");
}

fn report_is_not_written_through_a_planted_link(f: &Fixture) {
    f.jailed_with(&["--report", "report"], "ln -sf $ROOT/outside/file report").succeeds();
    assert_eq!(f.read("outside/file"), SECRET, "a link made during the run");
    f.jailed_with(&["--report", "report"], "true").finish();
    assert_eq!(f.read("outside/file"), SECRET, "a link left by an earlier script");
}
