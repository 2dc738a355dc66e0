//! Tells a registry's tarball, whose address vouches for a name, from any other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Config;
use crate::policy::Identity;

/// Lockfiles name this one whichever registry stands in for it.
const PUBLIC: &str = "https://registry.npmjs.org";
/// yarn's name for the same registry. npm keeps it when it takes over a `yarn.lock`.
const PUBLIC_ALIAS: &str = "https://registry.yarnpkg.com";

/// The address for each `@scope`, and under the empty name for all other packages.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Registries(BTreeMap<String, String>);

impl Registries {
    pub fn of(config: &Config) -> Self {
        let addresses = config.iter().filter_map(|(key, address)| {
            let scope = key.strip_suffix(":registry").or((key == "registry").then_some(""))?;
            Some((scope.into(), plain(address)))
        });
        Self(addresses.collect())
    }

    /// The package whose tarball `url` is, if its own registry serves it.
    pub fn identify(&self, url: &str) -> Option<Identity> {
        let url = plain(url).replace("%2f", "/").replace("%2F", "/").replace("%40", "@");
        self.0.values().map(|address| &**address).chain([PUBLIC]).find_map(|address| {
            let (name, file) = url.strip_prefix(address)?.strip_prefix('/')?.split_once("/-/")?;
            let (scope, bare) = name.split_once('/').unwrap_or(("", name));
            let is_its_registry = match self.0.get(scope).filter(|_| !scope.is_empty()) {
                Some(own) => own == address,
                None => address == PUBLIC || self.0.get("").is_some_and(|own| own == address),
            };
            // Some registries repeat the scope in the file's name.
            let file = file.strip_prefix(name).or_else(|| file.strip_prefix(bare))?;
            let version = file.strip_prefix('-')?.strip_suffix(".tgz")?;
            let is_valid = is_word(bare)
                && (name == bare || scope.strip_prefix('@').is_some_and(is_word))
                && is_word(version)
                && version.starts_with(|c: char| c.is_ascii_digit());
            (is_its_registry && is_valid)
                .then(|| Identity::Registry { name: name.into(), version: version.into() })
        })
    }
}

fn is_word(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.+~".contains(c);
    !text.is_empty() && !text.starts_with('.') && text.chars().all(is_plain)
}

/// Without credentials or a closing slash, and with one name for the public registry.
fn plain(url: &str) -> String {
    let (scheme, rest) = url.trim_end_matches('/').split_once("://").unwrap_or(("", url));
    let authority = rest.split(['/', '\\', '?', '#']).next().unwrap_or_default();
    let url = format!("{scheme}://{}", &rest[authority.rfind('@').map_or(0, |at| at + 1)..]);
    match url.strip_prefix(PUBLIC_ALIAS) {
        Some(path) if path.is_empty() || path.starts_with('/') => format!("{PUBLIC}{path}"),
        _ => url,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_packages_own_registry_vouches_for_it() {
        let addresses = [("", "https://mirror.test/npm"), ("@corp", "https://corp.test")];
        let registries =
            Registries(addresses.map(|(scope, url)| (scope.into(), url.into())).into());
        for (url, expected) in [
            ("https://mirror.test/npm/a-b/-/a-b-1.0.0-rc.1.tgz", Some("a-b 1.0.0-rc.1")),
            ("https://me:secret@mirror.test/npm/@s%2fa/-/a-1.0.0.tgz", Some("@s/a 1.0.0")),
            ("https://registry.npmjs.org/a/-/a-1.0.0.tgz", Some("a 1.0.0")),
            ("https://corp.test/@corp/a/-/@corp/a-1.0.0.tgz", Some("@corp/a 1.0.0")),
            ("https://registry.yarnpkg.com/a/-/a-1.0.0.tgz", Some("a 1.0.0")),
            ("https://registry.yarnpkg.com/@corp/a/-/a-1.0.0.tgz", None),
            ("https://registry.yarnpkg.com.other.test/a/-/a-1.0.0.tgz", None),
            ("http://registry.yarnpkg.com/a/-/a-1.0.0.tgz", None),
            ("https://corp.test/a/-/a-1.0.0.tgz", None),
            ("https://registry.npmjs.org/@corp/a/-/a-1.0.0.tgz", None),
            ("https://registry.npmjs.org.other.test/a/-/a-1.0.0.tgz", None),
            ("https://other.test#@registry.npmjs.org/a/-/a-1.0.0.tgz", None),
            ("https://mirror.test/npm/a/-/a-1/../../../b/-/b-1.0.0.tgz", None),
            ("https://mirror.test/npm/a/-/b-1.0.0.tgz", None),
        ] {
            let found = registries.identify(url).map(|identity| match identity {
                Identity::Registry { name, version } => format!("{name} {version}"),
                other => panic!("{other:?}"),
            });
            assert_eq!(found.as_deref(), expected, "{url}");
        }
    }
}
