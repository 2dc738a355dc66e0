//! Which package a folder holds, by asking every manager, and what the policy says of it.

use std::path::Path;

use super::node::manifest;
use super::{ALL, Project, Script};
use crate::policy::{Decision, Identity, Policy};
use crate::profile::modules;

/// Who is installed in `package`, going only by what no package can write.
pub fn identify(project: &Path, package: &Path) -> Identity {
    match (Project::at(project), package.canonicalize()) {
        (Ok(project), Ok(package)) => identify_real(&project, &package, None),
        _ => Identity::Unknown,
    }
}

pub fn identify_real(project: &Project, package: &Path, script: Option<&Script>) -> Identity {
    if is_nested_in_a_link(project, package) {
        return Identity::Unknown;
    }
    let found = ALL.iter().rev().find_map(|it| it.identify(&project.root, package, script));
    found.unwrap_or(Identity::Unknown)
}

/// A `file:` dependency comes with whatever `node_modules` it likes, and its scripts can write that.
fn is_nested_in_a_link(project: &Project, package: &Path) -> bool {
    let holder = modules::outermost_node_modules(package).and_then(Path::parent);
    holder.is_some_and(|holder| project.is_in_a_link(holder))
}

/// A package of unknown origin gets no approval from the name that it claims, but a denial of that
/// name applies to it.
pub fn decide(
    policy: &Policy,
    identity: &Identity,
    folder: &Path,
    script: Option<&Script>,
) -> Decision {
    let is_unknown = *identity == Identity::Unknown;
    let claims = if is_unknown { claims(policy.project(), folder, script) } else { Vec::new() };
    let veto = claims.iter().find_map(|claim| policy.veto(claim));
    veto.map_or_else(|| policy.decide(identity), Decision::Skip)
}

/// Who the package is by its folder, its manifest, and the address that it is said to come from.
fn claims(project: &Path, folder: &Path, script: Option<&Script>) -> Vec<Identity> {
    let manifest = manifest::of(folder);
    let version = manifest["version"].as_str().unwrap_or_default();
    let names = [modules::split_package(folder).map(|(_, name)| name), manifest["name"].as_str()];
    let named = |name: &str| Identity::Registry { name: name.into(), version: version.into() };
    let resolved = ALL.iter().filter_map(|it| it.claimed_identity(project, folder, script));
    names.into_iter().flatten().map(named).chain(resolved).collect()
}

/// The outermost temporary clone at or above `folder`.
pub fn clone_around(folder: &Path) -> Option<&Path> {
    folder.ancestors().filter(|folder| ALL.iter().any(|manager| manager.is_clone(folder))).last()
}

/// Whether `folder` is a package in a store whose layout is not `node_modules/NAME`.
pub fn is_in_store(folder: &Path) -> bool {
    ALL.iter().any(|manager| manager.is_in_store(folder))
}
