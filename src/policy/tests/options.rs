use std::time::Duration;

use super::*;
use crate::profile::{Request, Settings};

fn settings(policy: &Policy, package: &Identity, flags: Settings) -> Settings {
    let Decision::Jail(permissions) = policy.decide(package) else { panic!("it is not jailed") };
    let mut request = Request { settings: flags, ..Request::default() };
    permissions.apply(&mut request);
    request.settings
}

#[test]
fn a_flag_beats_an_entry_and_an_entry_beats_the_top() {
    let text = r#"{
        "timeout": "10m", "maxMemory": "1G", "cache": true,
        "jailBuildPermissions": {
            "quick": { "timeout": 5, "quarantine": false },
            "big": { "maxMemory": "8G", "cache": false },
            "b*": { "maxMemory": "2G", "cache": true }
        }
    }"#;
    let policy = Project::with(OWN, text).policy();
    let brief = |package: &Identity, flags| {
        let Settings { limits, cache, .. } = settings(&policy, package, flags);
        (limits.timeout.unwrap().as_secs(), limits.memory.unwrap() >> 30, cache)
    };
    let [quick, big] = ["quick", "big"].map(|name| registry(name, "1.0.0"));
    let mut flags = Settings::default();
    assert_eq!(brief(&Identity::Unknown, flags), (600, 1, true));
    assert_eq!(brief(&quick, flags), (5, 1, false));
    assert_eq!(brief(&big, flags), (600, 8, false));
    (flags.limits.timeout, flags.cache) = (Some(Duration::from_secs(60)), true);
    assert_eq!(brief(&quick, flags), (60, 1, true));
}

#[test]
fn a_bad_amount_or_key_is_explained() {
    for (text, fix) in [
        (r#"{ "maxMemory": "lots" }"#, "maxMemory: give a size"),
        (r#"{ "jailBuildPermissions": { "a": { "timeout": 0 } } }"#, "timeout: give a time"),
        (r#"{ "max-procs": 3 }"#, r#"did you mean "maxProcs""#),
    ] {
        let error = Project::with(OWN, text).error();
        assert!(error.contains(fix), "{error}");
    }
}

#[test]
fn a_workspace_file_keeps_its_own_keys_that_look_alike() {
    let policy = Project::with(PNPM, "cacheDir: x\ncaches: y\nmaxProcs: 9\n").policy();
    assert_eq!(settings(&policy, &Identity::Unknown, Settings::default()).limits.procs, Some(9));
}
