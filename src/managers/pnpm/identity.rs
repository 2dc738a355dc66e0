//! Who pnpm installed in a folder: the name of its place in `.pnpm` says so, or the lockfile.

use std::path::Path;

use semver::Version;
use serde_json::Value;

use super::split_key;
use crate::managers::{Script, clone_around, manifest, npm};
use crate::policy::Identity;
use crate::profile::modules::{
    enclosing_packages, is_staged, name_of, outermost_node_modules, split_package,
};

const COMMIT_LENGTH: usize = 40;
/// pnpm cuts a name down to this length. It ends a cut one, and some others, with `_` and a hash.
const LONGEST_SLOT: usize = 120;
const HASH_LENGTH: usize = 32;

pub fn identify(project: &Path, package: &Path, script: Option<&Script>) -> Option<Identity> {
    let (modules, name) = split_package(package).filter(|_| clone_around(package).is_none())?;
    let slot = modules.parent()?;
    if slot.parent()? == outermost_node_modules(package)?.join(".pnpm") {
        return Some(by_slot(project, name, name_of(slot)).unwrap_or(Identity::Unknown));
    }
    let stored = name_in_global_store(package, modules);
    let name = stored.as_deref().unwrap_or(name);
    // The hoisted layout, or a store outside `node_modules`.
    let is_pnpms = script.map_or_else(
        || project.join("node_modules/.modules.yaml").exists(),
        |script| script.session.manager == "pnpm",
    );
    let is_sound =
        || !enclosing_packages(package).any(|outer| npm::controls_its_tree(project, outer));
    is_pnpms.then(|| {
        by_lockfile(project, package, name).filter(|_| is_sound()).unwrap_or(Identity::Unknown)
    })
}

/// A staged package lies in `links/@SCOPE/NAME/VERSION/HASH/node_modules`, where no scope is `@`.
fn name_in_global_store(package: &Path, modules: &Path) -> Option<String> {
    let is_in_store = is_staged(package) && outermost_node_modules(package) == Some(modules);
    let folder = modules.ancestors().nth(3).filter(|_| is_in_store)?;
    Some(match name_of(folder.parent()?) {
        "@" => name_of(folder).into(),
        scope => format!("{scope}/{}", name_of(folder)),
    })
}

fn by_slot(project: &Path, name: &str, slot: &str) -> Option<Identity> {
    let rest = slot.strip_prefix(&escape(name))?.strip_prefix('@')?;
    let version = rest.split('_').next()?;
    if Version::parse(version).is_ok() {
        return Some(Identity::Registry { name: name.into(), version: version.into() });
    }
    let (start, is_cut) = match rest.rsplit_once('_') {
        Some((start, hash)) if is_hex(hash, HASH_LENGTH) => (start, slot.len() >= LONGEST_SLOT),
        _ => (rest, false),
    };
    let fits = |source: &String| {
        let escaped = escape(source);
        escaped == start
            || start.starts_with(&format!("{escaped}_"))
            || is_cut && escaped.starts_with(start)
    };
    let source = match &locked(&lockfile(project), name).filter(fits).collect::<Vec<_>>()[..] {
        [only] => only.clone(),
        // A first install runs its scripts before it writes the lockfile.
        [] => unescape(start, is_cut)?,
        _ => return None,
    };
    Some(Identity::Source { name: name.into(), source })
}

fn escape(text: &str) -> String {
    text.replace(['\\', '/', ':', '*', '?', '"', '<', '>', '|', '#'], "+")
}

fn is_hex(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn unescape(escaped: &str, is_cut: bool) -> Option<String> {
    let commit = escaped.rsplit_once('+').filter(|(_, end)| is_hex(end, COMMIT_LENGTH));
    if is_cut && commit.is_none() {
        return None;
    }
    if let Some(path) = escaped.strip_prefix("file+") {
        return Some(format!("file:{}", path.replace('+', "/")));
    }
    let (url, fragment) = match commit.filter(|_| escaped.starts_with("git+")) {
        Some((url, commit)) => (url, format!("#{commit}")),
        None => (escaped, String::new()),
    };
    let (scheme, rest) = url.split_once("+++")?;
    let has_port = rest.split('+').nth(1).is_some_and(|port| port.parse::<u16>().is_ok());
    let rest = rest.replacen('+', ":", usize::from(has_port)).replace('+', "/");
    Some(format!("{scheme}://{rest}{fragment}"))
}

pub fn lockfile(project: &Path) -> Value {
    manifest::read_yaml(&project.join("pnpm-lock.yaml"))
}

/// The versions and sources that are locked under this name.
pub fn locked<'a>(lockfile: &'a Value, name: &'a str) -> impl Iterator<Item = String> {
    let keys = lockfile["packages"].as_object().into_iter().flat_map(|packages| packages.keys());
    keys.filter_map(|key| split_key(key)).filter(move |key| key.0 == name).map(|key| key.1.into())
}

/// Sound only where the lockfile leaves no doubt of what a folder with this name holds.
fn by_lockfile(project: &Path, package: &Path, name: &str) -> Option<Identity> {
    let lockfile = lockfile(project);
    let pins: Vec<String> = locked(&lockfile, name).collect();
    let users = ["importers", "snapshots"].into_iter().filter_map(|key| lockfile[key].as_object());
    let lists = users.flat_map(|users| users.values()).filter_map(Value::as_object);
    let references = lists.flat_map(|lists| lists.values()).filter_map(|list| list.get(name));
    for reference in references {
        let pin = reference.get("version").unwrap_or(reference).as_str()?.split('(').next()?;
        // An alias.
        if !pins.iter().any(|own| own == pin) {
            return None;
        }
    }
    let name = name.to_owned();
    match &pins[..] {
        [source] if Version::parse(source).is_err() => {
            Some(Identity::Source { name, source: source.clone() })
        }
        _ if pins.iter().any(|pin| Version::parse(pin).is_err()) => None,
        [version] => Some(Identity::Registry { name, version: version.clone() }),
        _ => {
            let claimed = manifest::of(package);
            let version = pins.into_iter().find(|pin| claimed["version"] == *pin)?;
            Some(Identity::Registry { name, version })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_names_its_package_and_nothing_nested_in_it() {
        let commit = "0123456789".repeat(4);
        let (git, git_slot) = (
            format!("a@git+ssh://git@host:22/a.git#{commit}"),
            format!("a@git+ssh+++git@host+22+a.git+{commit}/node_modules/a"),
        );
        for (path, expected) in [
            ("@s+a@1.0.0_react@19.0.0/node_modules/@s/a", Some("@s/a@1.0.0")),
            ("a@file+..+a.tgz/node_modules/a", Some("a@file:../a.tgz")),
            ("a@https+++host+a.tgz/node_modules/a", Some("a@https://host/a.tgz")),
            (&git_slot, Some(&git)),
            ("a@1.0.0/node_modules/b", None),
            ("a@1.0.0/node_modules/a/node_modules/.pnpm/b@1.0.0/node_modules/b", None),
        ] {
            let project = tempfile::tempdir().unwrap();
            let package = project.path().join("node_modules/.pnpm").join(path);
            let found = identify(project.path(), &package, None).filter(|it| it.name().is_some());
            assert_eq!(found.map(|it| it.to_string()).as_deref(), expected, "{path}");
        }
    }
}
