//! buildjail says what it cannot do on Windows.

use libtest_mimic::Trial;
use serde_json::{Value, json};

use super::fixture::{Fixture, json, run};
use super::test;

pub fn all() -> Vec<Trial> {
    vec![
        test(a_run_warns_in_one_line_and_reports_it),
        test(an_explicit_fail_refuses),
        test(what_is_not_supported_gives_125),
        test(profile_shows_only_what_holds),
        test(doctor_finds_two_promises_kept),
    ]
}

fn a_run_warns_in_one_line_and_reports_it(fixture: &Fixture) {
    let ran = run(fixture.jailed(&["--report", "report.json"], &["cwd"]).env("Unlisted", "x"));
    let unfolded = ran.stderr.replace("\nbuildjail:     ", " ");
    assert_eq!((ran.status, unfolded.lines().count()), (0, 1), "{ran:?}");
    for words in ["buildjail: warning:", "files and network", "not confined"] {
        assert!(unfolded.contains(words), "{ran:?}");
    }
    let report = std::fs::read(fixture.package.join("report.json")).unwrap();
    let report: Value = serde_json::from_slice(&report).unwrap();
    assert_eq!(
        report["enforced"],
        json!({ "environment": ["allowlist"], "cleanup": ["job object"] })
    );
    assert_eq!(report["downgrades"][0]["promises"].as_array().unwrap().len(), 6);
    let dropped = report["dropped_env"].as_array().unwrap();
    assert!(dropped.contains(&json!("Unlisted")) && !dropped.contains(&json!("TMP")));
}

fn an_explicit_fail_refuses(fixture: &Fixture) {
    let ran = run(&mut fixture.jailed(&["--on-unavailable", "fail"], &["cwd"]));
    assert_eq!((ran.status, &*ran.stdout, fixture.homes()), (125, "", 0), "{ran:?}");
    assert!(ran.stderr.contains("--on-unavailable warn"), "{ran:?}");
}

fn what_is_not_supported_gives_125(fixture: &Fixture) {
    let commands = ["wrap -- npm ci", "init", "shell x", "allow", "cache list", "profile --cache"];
    #[rustfmt::skip]
    let flags = [
        "--policy=x", "--output=x", "--trace", "--quarantine", "--cache", "--hermetic", "--user=1",
        "--namespaces=require", "--max-open-files=9", "--max-file-size=1M", "--fail-on=denial",
        "--ignore-denial=x",
    ];
    let commands = commands.map(|line| fixture.buildjail(&line.split(' ').collect::<Vec<_>>()));
    for mut command in commands.into_iter().chain(flags.map(|it| fixture.jailed(&[it], &["cwd"]))) {
        let ran = run(&mut command);
        assert_eq!((ran.status, &*ran.stdout), (125, ""), "{command:?}: {ran:?}");
        assert!(ran.stderr.contains("is not supported on Windows"), "{ran:?}");
    }
}

fn profile_shows_only_what_holds(fixture: &Fixture) {
    let text = run(&mut fixture.buildjail(&["profile"])).stdout;
    assert!(text.contains("not confined") && text.contains("environment:"), "{text}");
    assert!(!text.contains("network:"), "{text}");
    let profile = json(&mut fixture.buildjail(&["profile", "--format", "json"]));
    assert_eq!(profile["package"], fixture.package.to_str().unwrap());
}

fn doctor_finds_two_promises_kept(fixture: &Fixture) {
    let ran = run(&mut fixture.buildjail(&["doctor", "--json"]));
    assert_eq!(ran.status, 1, "{ran:?}");
    let diagnosis: Value = serde_json::from_str(&ran.stdout).unwrap();
    let findings = diagnosis["promises"].as_array().unwrap().iter();
    let kept: Vec<_> = findings.filter(|it| it["kept"] == true).map(|it| &it["promise"]).collect();
    assert_eq!(kept, ["environment", "cleanup"]);
    assert!(!ran.stdout.contains("even without a jail") && !ran.stdout.contains("bug"), "{ran:?}");
    assert_eq!(fixture.homes(), 0);
}
