//! Who pnpm installed in a folder: the name of its place in `.pnpm` says so, or the lockfile.

use std::path::Path;

use semver::Version;

use super::lockfile::{self, Lockfile};
use crate::managers::node::manifest;
use crate::managers::node::nesting::is_controlled_by_outer_package;
use crate::managers::{Script, clone_around};
use crate::policy::{Identity, Route};
use crate::profile::modules::{is_staged, name_of, outermost_node_modules, split_package};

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
    // The hoisted layout, or a store outside `node_modules`.
    let is_pnpms = script.map_or_else(
        || project.join("node_modules/.modules.yaml").exists(),
        |script| script.context.manager == "pnpm",
    );
    let is_sound = || {
        !script.is_some_and(|script| lockfile::is_stale(script.context))
            && !is_controlled_by_outer_package(project, package)
    };
    is_pnpms.then(|| {
        let found = match place_in_global_store(package, modules) {
            Some((own, version)) if own == name || is_staged(package) => {
                in_global_store(project, modules, own, version)
            }
            _ => by_lockfile(project, package, name),
        };
        found.filter(|_| is_sound()).unwrap_or(Identity::Unknown)
    })
}

/// The name and version in `links/@SCOPE/NAME/VERSION/HASH/node_modules`, where no scope is `@`.
/// A tarball or a git dependency lies under those that it claims.
fn place_in_global_store<'a>(package: &Path, modules: &'a Path) -> Option<(String, &'a str)> {
    let above: Vec<&str> = modules.ancestors().skip(2).take(4).map(name_of).collect();
    let [version, name, scope, "links"] = above[..] else { return None };
    let name = if scope == "@" { name.into() } else { format!("{scope}/{name}") };
    (scope.starts_with('@') && outermost_node_modules(package) == Some(modules))
        .then_some((name, version))
}

fn in_global_store(
    project: &Path,
    modules: &Path,
    name: String,
    version: &str,
) -> Option<Identity> {
    let lockfile = Lockfile::of(project);
    let mut pins = lockfile.pins_of_version(&name, version);
    if pins.len() > 1 {
        // The project's own links, which no package can write, tell namesakes apart.
        let leads_here = |link: &str| Route::to(&project.join(link)).end == modules.join(&name);
        let linked = lockfile.links(&name).filter(|(_, link)| leads_here(link));
        pins = linked.map(|(pin, _)| pin).collect();
        pins.dedup();
    }
    let [pin] = <[String; 1]>::try_from(pins).ok()?;
    Some(match Version::parse(&pin) {
        Ok(_) => Identity::Registry { name, version: pin },
        Err(_) => Identity::Source { name, source: pin },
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
    let source =
        match &Lockfile::of(project).pins(name).into_iter().filter(fits).collect::<Vec<_>>()[..] {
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

/// Sound only where the lockfile leaves no doubt of what a folder with this name holds.
fn by_lockfile(project: &Path, package: &Path, name: &str) -> Option<Identity> {
    let lockfile = Lockfile::of(project);
    if lockfile.is_alias(name) {
        return None;
    }
    let pins = lockfile.pins(name);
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
