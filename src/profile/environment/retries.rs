//! Makes a package manager that a script runs fail at once when its registry is not granted.

use std::ffi::OsString;

use super::Variables;
use super::names::lower_case;
use crate::net::NetworkRules;
use crate::profile::variables::{DEFAULT_REGISTRIES, RETRY_COUNTS};

pub fn variables(env: &Variables, network: &NetworkRules) -> Vec<(OsString, OsString)> {
    let configured = env.all.iter().filter_map(|(name, value)| {
        let name = lower_case(name.to_str()?);
        let is_registry = name.ends_with("registry") || name.ends_with("registry_server");
        is_registry.then(|| host_of(value.to_str()?))?
    });
    let defaults = DEFAULT_REGISTRIES.iter().filter(|_| env.npm_config("registry").is_none());
    let mut registries = configured.chain(defaults.map(|&host| host.into()));
    if registries.any(|host| network.names_host(&host)) {
        return Vec::new();
    }
    RETRY_COUNTS.iter().map(|&name| (name.into(), "0".into())).collect()
}

fn host_of(url: &str) -> Option<String> {
    let authority = url.split_once("://")?.1.split('/').next()?.rsplit('@').next()?;
    let host = match authority.strip_prefix('[') {
        Some(address) => address.split(']').next(),
        None => authority.split(':').next(),
    };
    host.map(str::to_ascii_lowercase)
}
