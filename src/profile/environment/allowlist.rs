//! Matches a variable's name against the `ALLOW` sections of `variables.txt`.

use super::is_secret_name;
use super::names::same;
use crate::profile::variables::{ALLOW, ALLOW_COMPILER, ALLOW_NPM_CONFIG, ALLOW_WINDOWS};

pub fn allows(name: &str, package_settings: &[String]) -> bool {
    let lower = name.to_ascii_lowercase().replace('-', "_");
    let is_listed = match lower.strip_prefix("npm_config_") {
        Some(key) => {
            let is_own = |setting: &String| {
                let setting = setting.to_ascii_lowercase().replace('-', "_");
                matches(setting.strip_prefix("npm_config_").unwrap_or(&setting), key)
            };
            listed(ALLOW_NPM_CONFIG, key) || package_settings.iter().any(is_own)
        }
        None => {
            listed(ALLOW, name)
                || package_settings.iter().any(|setting| matches(setting, name))
                || listed(ALLOW_COMPILER, name)
                || is_compiler_for_target(name)
                || (listed(&["ASDF_*", "MISE_*"], name) && name.ends_with("_VERSION"))
                || (cfg!(windows) && listed(ALLOW_WINDOWS, name))
        }
    };
    is_listed && !lower.contains("proxy") && !is_secret_name(name.as_bytes())
}

/// Targets are in lower case, which keeps out the likes of `CC_TEST_REPORTER_ID` and `LD_PRELOAD`.
fn is_compiler_for_target(name: &str) -> bool {
    name.split_once('_').is_some_and(|(tool, target)| {
        target.starts_with(|c: char| c.is_ascii_lowercase()) && ALLOW_COMPILER.contains(&tool)
    })
}

fn listed(patterns: &[&str], name: &str) -> bool {
    patterns.iter().any(|pattern| matches(pattern, name))
}

fn matches(pattern: &str, name: &str) -> bool {
    let name = name.as_bytes();
    match pattern.as_bytes() {
        [b'*', end @ ..] => same(&name[name.len().saturating_sub(end.len())..], end),
        [start @ .., b'*'] => same(&name[..start.len().min(name.len())], start),
        exact => same(exact, name),
    }
}
