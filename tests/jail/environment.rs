//! Which variables reach the command.

use crate::fixture::{Fixture, SECRET};
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(secrets_are_dropped);
    suite.each_layer(build_settings_pass);
    suite.each_layer(flag_inherits_or_sets_one_variable);
    #[cfg(target_os = "linux")]
    suite.each_layer(secret_is_in_no_readable_process);
}

fn secrets_are_dropped(f: &Fixture) {
    let url = format!("https://user:{SECRET}@registry.example/");
    let variables = [
        ("NPM_TOKEN", SECRET),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("SSH_AUTH_SOCK", SECRET),
        ("ANY_OTHER_NAME", SECRET),
        ("npm_config__auth", SECRET),
        ("npm_config_authToken", SECRET),
        ("npm_config_custom_key", SECRET),
        ("npm_config_registry", &url),
        ("npm_config_https_proxy", &url),
        ("npm_package_resolved", &url),
    ];
    let unjailed = f.unjailed("env").envs(variables).succeeds();
    assert_eq!(unjailed.matches(SECRET).count(), variables.len());
    let jailed = f.jailed("env").envs(variables).succeeds();
    assert!(jailed.contains("PATH=") && !jailed.contains(SECRET), "{jailed}");
}

fn build_settings_pass(f: &Fixture) {
    let variables = [
        ("TERM", "xterm"),
        ("LANG", "C.UTF-8"),
        ("CI", "true"),
        ("CC", "cc"),
        ("CFLAGS", "-O2 -g"),
        ("MAKEFLAGS", "-j2"),
        ("npm_lifecycle_event", "install"),
        ("npm_package_name", "pkg"),
    ];
    let jailed = f.jailed("env").envs(variables).succeeds();
    for (name, value) in variables {
        assert!(jailed.lines().any(|line| line == format!("{name}={value}")), "{name}: {jailed}");
    }
}

fn flag_inherits_or_sets_one_variable(f: &Fixture) {
    let flags = ["--env", "NPM_TOKEN", "--env", "SET=a=b", "--env", "ABSENT"];
    let mut command = f.jailed_with(&flags, "echo $NPM_TOKEN $SET ${ABSENT-no} ${NPM_TOKEN_2-no}");
    command.env("NPM_TOKEN", "token").env("NPM_TOKEN_2", SECRET);
    assert_eq!(command.succeeds(), "token a=b no no");
}

/// buildjail's own processes still hold the caller's environment.
#[cfg(target_os = "linux")]
fn secret_is_in_no_readable_process(f: &Fixture) {
    let script = "cat /proc/$PPID/environ /proc/$$/environ || true";
    let nested = format!("sh -c '{script}'; true");
    assert!(f.unjailed(&nested).env("NPM_TOKEN", SECRET).succeeds().contains(SECRET));
    assert!(!f.jailed(script).env("NPM_TOKEN", SECRET).succeeds().contains(SECRET));
}
