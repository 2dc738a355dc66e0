//! Who is installed where, by the records that yarn leaves after an install.

use std::collections::BTreeSet;
use std::path::Path;

use super::locator;
use crate::input;
use crate::managers::Launch;
use crate::managers::node::{Config, Registries, manifest};
use crate::policy::Identity;
use crate::profile::modules::{name_of, split_package};

/// `None` if yarn has left none.
pub fn identify(project: &Path, package: &Path) -> Option<Identity> {
    if let Some(slot) = slot_of(project, package) {
        return Some(by_slot(project, slot).unwrap_or(Identity::Unknown));
    }
    let [modern, classic] =
        [".yarn-state.yml", ".yarn-integrity"].map(|name| project.join("node_modules").join(name));
    if !modern.exists() && !classic.exists() {
        return None;
    }
    let launch = Launch::current().ok()?;
    let registries = Registries::of(&Config::of(&launch, project, None));
    let found = if modern.exists() {
        by_location(&modern, project, package).map(|it| locator::identity(&it, &[&registries]))
    } else {
        by_name(&classic, package, &registries)
    };
    Some(found.unwrap_or(Identity::Unknown))
}

/// The folder that the `pnp` or `pnpm` linker has made for this package alone.
fn slot_of<'a>(project: &Path, package: &'a Path) -> Option<&'a str> {
    let slot = split_package(package).map_or(package, |(modules, _)| modules).parent()?;
    (super::is_in_store(package) || slot.parent()? == project.join(super::UNPLUGGED))
        .then(|| name_of(slot))
}

/// A slot is called `NAME-npm-VERSION-HASH`, `NAME-PROTOCOL-HASH` or `NAME-virtual-HASH`.
fn by_slot(project: &Path, slot: &str) -> Option<Identity> {
    let (slug, _hash) = slot.rsplit_once('-')?;
    let fits = |locator: &&str| {
        let (name, reference) = manifest::split_specifier(locator).unwrap_or_default();
        let protocol = reference.split(':').next().unwrap_or_default();
        let kind = slug.strip_prefix(&format!("{}-", name.replace('/', "-")));
        kind.is_some_and(|kind| [protocol, "virtual", &reference.replace(':', "-")].contains(&kind))
    };
    let lockfile = manifest::read_yaml(&project.join("yarn.lock"));
    let locators = lockfile.as_object()?.values().filter_map(|entry| entry["resolution"].as_str());
    let mut found: BTreeSet<_> =
        locators.filter(fits).map(|it| locator::identity(it, &[])).collect();
    found.pop_first().filter(|_| found.is_empty())
}

fn by_location(state: &Path, project: &Path, package: &Path) -> Option<String> {
    let location = package.strip_prefix(project).ok()?.to_str()?.to_owned();
    let state = manifest::read_yaml(state);
    let mut entries = state.as_object()?.iter();
    let found = entries.find(|(_, it)| manifest::strings(&it["locations"]).contains(&location));
    found.map(|(locator, _)| locator.clone())
}

/// yarn 1 records no locations. Where a name stands for several versions of one registry package,
/// the manifest may choose among those.
fn by_name(integrity: &Path, package: &Path, registries: &Registries) -> Option<Identity> {
    let (_, name) = split_package(package)?;
    let integrity = input::json(integrity);
    let entries = integrity["lockfileEntries"].as_object()?.iter();
    let candidates: BTreeSet<Identity> = entries
        .filter(|(pattern, _)| manifest::split_specifier(pattern).is_some_and(|it| it.0 == name))
        .map(|(_, url)| format!("{name}@{}", url.as_str().unwrap_or_default()))
        .map(|text| locator::identity(&text, &[registries]))
        .collect();
    if candidates.len() == 1 {
        return candidates.into_iter().next();
    }
    let version = manifest::of(package)["version"].as_str()?.into();
    let claimed = Identity::Registry { name: name.into(), version };
    let is_one_package = candidates.iter().all(|other| other.pattern() == claimed.pattern());
    (is_one_package && candidates.contains(&claimed)).then_some(claimed)
}
