//! The network that a jail gets, and the certificates that go with it.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::draft::Draft;
use super::environment::Variables;
use super::{Caller, Origin, Request};
use crate::net::{CompanyProxy, NetworkRules};
use crate::text::inert;

/// Each names a file or folder of certificates to trust.
#[rustfmt::skip]
const CA_VARIABLES: &[&str] = &[
    "SSL_CERT_FILE", "SSL_CERT_DIR", "NIX_SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS", "CURL_CA_BUNDLE",
    "REQUESTS_CA_BUNDLE", "GIT_SSL_CAINFO", "GIT_SSL_CAPATH", "PIP_CERT", "CARGO_HTTP_CAINFO",
    "AWS_CA_BUNDLE", "DENO_CERT", "npm_config_cafile", "NPM_CONFIG_CAFILE",
];

/// Each says which certificates to trust without naming a path.
const CA_SETTINGS: &[&str] = &["NODE_USE_SYSTEM_CA", "npm_config_ca", "NPM_CONFIG_CA"];

pub fn rules(request: &Request, caller: &Caller) -> Result<NetworkRules> {
    let mut rules = NetworkRules { everywhere: request.network, ..NetworkRules::default() };
    for rule in &request.allow_net {
        if !rules.hosts.contains(rule) {
            rules.hosts.push(rule.clone());
        }
    }
    if !rules.is_empty() {
        // Without `--env`: what that sets is for the command, and must not steer buildjail.
        let env = Variables::new(&caller.env, &[])?;
        let variable = |name: &str| Some(env.any_case(name)?.to_string_lossy().into_owned());
        rules.proxy = CompanyProxy::from_env(variable)?;
    }
    Ok(rules)
}

#[derive(Default)]
pub struct Certificates {
    pub env: BTreeMap<OsString, OsString>,
    pub notes: Vec<String>,
}

/// Makes what the CA variables name readable.
pub fn grant_certificates(draft: &mut Draft, env: &Variables, caller: &Caller) -> Certificates {
    let mut certificates = Certificates::default();
    let set = |names: &'static [&str]| names.iter().filter_map(|n| Some((*n, env.path(n)?)));
    certificates.env.extend(set(CA_SETTINGS).map(|(name, value)| (name.into(), value.into())));
    for (name, value) in set(CA_VARIABLES) {
        let paths: Vec<PathBuf> = match name {
            "SSL_CERT_DIR" => std::env::split_paths(value).collect(),
            _ => vec![value.into()],
        };
        // The command may start in another folder than the caller.
        let paths: Vec<_> = paths.iter().map(|path| caller.cwd.join(path)).collect();
        for path in &paths {
            if !grant(draft, path) {
                let note = format!("{name} names {}, which was not made readable", inert(path));
                certificates.notes.push(note);
            }
        }
        let value = std::env::join_paths(&paths).unwrap_or_else(|_| value.into());
        certificates.env.insert(name.into(), value);
    }
    certificates
}

fn grant(draft: &mut Draft, path: &Path) -> bool {
    let found = draft.find(path).filter(|found| !draft.is_too_wide(&found.path));
    let Some(found) = found else { return false };
    if found.path.is_file() {
        draft.read(&found, Origin::Certificates);
        return true;
    }
    // OpenSSL opens only names like `5ed36f99.0` in a folder, and keys often lie beside them.
    let Ok(entries) = std::fs::read_dir(&found.path) else { return false };
    draft.keep_links(&found);
    if !draft.writable.contains(&found.path) {
        for entry in entries.flatten().map(|entry| entry.path()).filter(|path| is_hashed(path)) {
            if let Some(file) = draft.find(&entry).filter(|file| file.path.is_file()) {
                draft.read(&file, Origin::Certificates);
            }
        }
    }
    true
}

fn is_hashed(path: &Path) -> bool {
    let name = super::modules::name_of(path);
    name.split_once('.').is_some_and(|(hash, number)| {
        hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && number.parse::<u8>().is_ok()
    })
}
