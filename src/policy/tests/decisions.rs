use super::*;
use crate::policy::{Pattern, SkipReason, UnjailedReason};
use crate::profile::{EnvGrant, Request};

fn matches(pattern: &str, package: &Identity) -> bool {
    pattern.parse::<Pattern>().unwrap().matches(package)
}

#[test]
fn names_wildcards_and_versions_match_registry_packages() {
    let package = registry("@scope/x-native", "1.2.3");
    let pinned = |pin| format!("@scope/x-native@{pin}");
    for pattern in ["*", "@scope/*", "*-native", "@*/x*e", &pinned("1.0.0 || v1.2.3")] {
        assert!(matches(pattern, &package), "{pattern}");
    }
    for pattern in ["x-native", "@scope/x", "*-native*native", &pinned("1.2.3-rc.1")] {
        assert!(!matches(pattern, &package), "{pattern}");
    }
    assert!(!matches("ab*ba", &registry("aba", "1.0.0")));
}

#[test]
fn a_claimed_name_matches_only_with_its_source() {
    let package = source("sharp", "file:vendor/x.tgz");
    for pattern in ["*", "sharp@file:vendor/x.tgz", "sharp@file:./vendor/x.tgz"] {
        assert!(matches(pattern, &package), "{pattern}");
    }
    for pattern in ["sharp", "sh*", "**", "sharp@1.0.0", "other@file:vendor/x.tgz"] {
        assert!(!matches(pattern, &package), "{pattern}");
    }
    assert_eq!(source("*", "file:x").pattern(), None);
    assert_eq!(registry("*", "1.0.0").pattern(), None);
    assert_eq!(source("sharp", "1.0.0").pattern(), None);
}

#[test]
fn spellings_of_one_repository_are_one_source() {
    for spelling in [
        "git+ssh://git@github.com/o/r.git#abc",
        "git+https://github.com/o/r#abc",
        "git@github.com:o/r.git#commit=abc",
        "https://codeload.github.com/o/r/tar.gz/abc",
    ] {
        let package = source("r", spelling);
        assert!(matches("r@github:o/r#abc", &package) && matches("r@github:o/r", &package));
        assert!(!matches("r@github:o/r#def", &package), "{spelling}");
    }
    for other in [
        "git://github.com/o/r.git#abc",
        "git+https://github.com.example/o/r#abc",
        "git+https://github.com/o/r/../../x/y#abc",
        "https://codeload.github.com/o/r/tar.gz/../../../x/y/tar.gz/abc",
        "gitlab:o/r#abc",
    ] {
        assert!(!matches("r@github:o/r", &source("r", other)), "{other}");
    }
}

#[test]
fn a_denial_beats_an_approval_and_an_exclusion_lifts_only_the_jail() {
    let text = r#"{ "allowBuilds": { "a*": true, "ab": false }, "neverBuiltDependencies": ["ac"],
                    "jailBuildExclusions": ["ad", "z"] }"#;
    let policy = Project::with(OWN, text).policy();
    let decide = |name| policy.decide(&registry(name, "1.0.0"));
    assert_eq!(decide("aa"), default_jail());
    assert_eq!(decide("ab"), Decision::Skip(SkipReason::Denied));
    assert_eq!(decide("ac"), Decision::Skip(SkipReason::NeverBuilt));
    assert_eq!(decide("ad"), Decision::Unjailed(UnjailedReason::Excluded));
    assert_eq!(decide("z"), Decision::Skip(SkipReason::NotApproved));
    assert_eq!(policy.decide(&Identity::Unknown), Decision::Skip(SkipReason::NotApproved));
}

#[test]
fn an_unknown_package_gets_no_grant_or_exclusion() {
    let text = r#"{ "allowBuilds": { "*": true }, "jailBuildExclusions": ["*"],
                    "jailBuildPermissions": { "*": { "network": true } } }"#;
    assert_eq!(Project::with(OWN, text).policy().decide(&Identity::Unknown), default_jail());
}

#[test]
fn paranoid_keeps_the_jail_on() {
    let decide = |text| Project::with(PNPM, text).policy().decide(&registry("a", "1.0.0"));
    assert_eq!(decide("jailBuilds: false"), Decision::Unjailed(UnjailedReason::JailOff));
    assert_eq!(decide("jailBuilds: false\nparanoid: true"), default_jail());
}

#[test]
fn matching_entries_add_up_and_survive_a_snapshot() {
    let text = r#"{ "jailBuildPermissions": {
        "*": { "env": ["A"], "network": ["example.com:8080"] },
        "a": { "env": ["A", "B=1"], "read": ["sdk", "absent"], "write": ["~/out", ".git/hooks"], "network": false },
        "b": { "network": true } } }"#;
    let project = Project::with(OWN, text).and("sdk/x", "");
    let snapshot = serde_json::to_string(&project.policy()).unwrap();
    let policy: Policy = serde_json::from_str(&snapshot).unwrap();
    assert_eq!(policy, project.policy());
    let Decision::Jail(grants) = policy.decide(&registry("a", "1.0.0")) else { panic!() };
    let mut request = Request::default();
    grants.apply(&mut request);
    assert_eq!(request.env, [EnvGrant::Inherit("A".into()), EnvGrant::Set("B".into(), "1".into())]);
    assert_eq!(request.read, [project.root.join("sdk")]);
    assert_eq!(request.write, [PathBuf::from("~/out")]);
    assert_eq!(
        (request.allow_net, request.network),
        (vec!["example.com:8080".parse().unwrap()], false)
    );
}
