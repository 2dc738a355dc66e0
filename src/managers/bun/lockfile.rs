//! Who is in which folder, by `bun.lock`.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

use serde_json::Value;

use crate::input;
use crate::managers::approvals::Dependency;
use crate::managers::node::index::{Index, Rows};
use crate::managers::node::manifest;
use crate::policy::Identity;
use crate::profile::modules::{name_of, split_package};

pub const NAME: &str = "bun.lock";

/// A store folder's name that is at least this long may have been cut short.
const LONG_NAME: usize = 60;

pub struct Lockfile(Rc<Index>);

impl Lockfile {
    pub fn read(folder: &Path) -> Self {
        let path = [folder.join(NAME)];
        Self(Index::of("bun", &path, || rows(&input::json(&path[0]))))
    }

    pub fn identify(&self, project: &Path, package: &Path) -> Option<Identity> {
        let (modules, name) = split_package(package)?;
        let slot = modules.parent()?;
        if slot.parent()? == project.join("node_modules/.bun") {
            return self.in_store(name_of(slot)).filter(|found| found.name() == Some(name));
        }
        let location = format!("/{}", package.strip_prefix(project).ok()?.to_str()?);
        let (owner, nested) = location.split_once("/node_modules/")?;
        let mut key = nested.replace("/node_modules/", "/");
        if let Some(workspace) = owner.strip_prefix('/') {
            key = format!("{}/{key}", self.0.get(&format!("workspace {workspace}")).as_str()?);
        }
        identity(&self.0.get(&format!("package {key}")))
    }

    /// Every package but the project's own.
    pub fn packages(folder: &Path) -> Vec<Dependency> {
        let lockfile = input::json(&folder.join(NAME));
        let entries = lockfile["packages"].as_object().into_iter().flatten();
        let found = entries.filter_map(|(key, entry)| {
            // A key is the names on the way down to the package, and each may have a scope.
            let scoped = key.rfind('@').filter(|&at| key[at..].matches('/').count() == 1);
            let alias = &key[scoped.or(key.rfind('/').map(|at| at + 1)).unwrap_or(0)..];
            Some(Dependency { identity: identity(entry)?, alias: alias.into() })
        });
        found.filter(|it| !it.identity.to_string().contains("@workspace:")).collect()
    }

    /// The isolated linker names a folder after the entry, and may add hashes.
    fn in_store(&self, slot: &str) -> Option<Identity> {
        let fitting =
            std::iter::successors(Some(slot), |name| without_hash(name)).flat_map(|name| {
                self.0.all(&store_key(name)).into_iter().filter(move |entry| {
                    let spelled = spelled_in_store(entry);
                    name == spelled || name.len() >= LONG_NAME && spelled.starts_with(name)
                })
            });
        let mut found: BTreeSet<_> = fitting.map(|entry| identity(&entry)).collect();
        found.pop_first().filter(|_| found.is_empty())?
    }
}

fn rows(lockfile: &Value) -> Rows {
    let members = |key: &str| lockfile[key].as_object().into_iter().flatten();
    let workspaces =
        members("workspaces").map(|(path, it)| (format!("workspace {path}"), it["name"].clone()));
    let packages = members("packages").flat_map(|(key, entry)| {
        [format!("package {key}"), store_key(&spelled_in_store(entry))]
            .map(|it| (it, entry.clone()))
    });
    workspaces.chain(packages).collect()
}

fn spelled_in_store(entry: &Value) -> String {
    entry[0].as_str().unwrap_or_default().replace(['/', ':', '#', '\\', '?'], "+")
}

/// The part of a store folder's name that is never cut off.
fn store_key(name: &str) -> String {
    format!("store {}", String::from_utf8_lossy(&name.as_bytes()[..name.len().min(LONG_NAME)]))
}

fn without_hash(name: &str) -> Option<&str> {
    let (rest, hash) = name.rsplit_once('+')?;
    (hash.len() >= 12 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(rest)
}

/// A registry's entry is `[NAME@VERSION, URL, DETAILS, CHECKSUM]`. No other has text in second place.
fn identity(entry: &Value) -> Option<Identity> {
    let (name, resolution) = manifest::split_specifier(entry[0].as_str()?)?;
    let name = name.into();
    if entry.as_array()?.iter().any(|part| part["bundled"] == true) {
        None
    } else if entry[1].is_string() {
        Some(Identity::Registry { name, version: resolution.into() })
    } else if resolution.contains(':') {
        Some(Identity::Source { name, source: resolution.into() })
    } else {
        Some(Identity::Source { name, source: format!("file:{resolution}") })
    }
}

/// The text of `after`, with the `trustedDependencies` of `before`.
pub fn with_trust_of(before: &str, after: &str) -> String {
    let (before, mut text) = (&before.replace("\r\n", "\n"), after.to_owned());
    if let Some(section) = trust_section(after) {
        text.replace_range(section, trust_section(before).map_or("", |old| &before[old]));
    }
    text
}

fn trust_section(text: &str) -> Option<Range<usize>> {
    const END: &str = "\n  ],";
    let start = text.find("\n  \"trustedDependencies\": [\n")?;
    Some(start..start + text[start..].find(END)? + END.len())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_folder_is_known_by_its_entry() {
        let rows = rows(&json!({
            "workspaces": { "apps/web": { "name": "@own/web" } },
            "packages": {
                "a": ["a@1.0.0", "", {}, "sum"],
                "a/@s/b": ["@s/b@2.0.0", "", {}, "sum"],
                "a/inside": ["c@1.0.0", "", { "bundled": true }, "sum"],
                "@own/web/a": ["a@3.0.0", "", {}, "sum"],
                "liar": ["a@https://host.test/a.tgz", {}],
                "local": ["a@1.0.0-x.tgz", {}],
            },
        }));
        let lockfile = Lockfile(Index::of("bun", &[], || rows));
        for (folder, expected) in [
            ("node_modules/a", Some("a")),
            ("node_modules/a/node_modules/@s/b", Some("@s/b")),
            ("node_modules/a/node_modules/inside", None),
            ("apps/web/node_modules/a", Some("a")),
            ("apps/other/node_modules/a", None),
            ("node_modules/liar", Some("a@https://host.test/a.tgz")),
            ("node_modules/local", Some("a@file:1.0.0-x.tgz")),
            ("node_modules/.bun/@s+b@2.0.0+0123456789abcdef/node_modules/@s/b", Some("@s/b")),
            ("node_modules/.bun/a@1.0.0/node_modules/other", None),
            ("node_modules/x/node_modules/.bun/a@1.0.0/node_modules/a", None),
        ] {
            let found = lockfile.identify("/p".as_ref(), &Path::new("/p").join(folder));
            assert_eq!(found.and_then(|it| it.pattern()).as_deref(), expected, "{folder}");
        }
    }
}
