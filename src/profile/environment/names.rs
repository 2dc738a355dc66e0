//! Windows ignores the case of a variable's name. The caller's spelling is kept all the same, since
//! a Unix shell that runs there does not ignore it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};

type Environment = BTreeMap<OsString, OsString>;

pub fn same(name: &[u8], other: &[u8]) -> bool {
    if cfg!(windows) { name.eq_ignore_ascii_case(other) } else { name == other }
}

/// How `env` spells `name`, if it has that variable.
pub fn spelling<'a>(env: &'a Environment, name: &OsStr) -> Option<&'a OsString> {
    if cfg!(windows) {
        env.keys().find(|other| other.eq_ignore_ascii_case(name))
    } else {
        env.get_key_value(name).map(|(name, _)| name)
    }
}

pub fn get(env: &Environment, name: impl AsRef<OsStr>) -> Option<&OsString> {
    env.get(spelling(env, name.as_ref())?)
}

/// Adds variables, each in the place of any that has the same name.
pub fn overlay(env: &mut Environment, more: impl IntoIterator<Item = (OsString, OsString)>) {
    for (name, value) in more {
        if cfg!(windows) {
            env.retain(|other, _| !other.eq_ignore_ascii_case(&name));
        }
        env.insert(name, value);
    }
}

/// How npm compares the names of its settings.
pub fn lower_case(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

pub fn listed(patterns: &[&str], name: &str) -> bool {
    patterns.iter().any(|pattern| matches(pattern, name))
}

/// A `*` at either end of the pattern stands for any text.
pub fn matches(pattern: &str, name: &str) -> bool {
    let name = name.as_bytes();
    match pattern.as_bytes() {
        [b'*', end @ ..] => same(&name[name.len().saturating_sub(end.len())..], end),
        [start @ .., b'*'] => same(&name[..start.len().min(name.len())], start),
        exact => same(exact, name),
    }
}
