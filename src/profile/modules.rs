//! The layout of `node_modules`: which package a path belongs to, and where its dependencies are.

use std::fs;
use std::path::{Component, Path, PathBuf};

use crate::input;

const MOST_DEPENDENCIES: usize = 256;

/// The last component of `path`, or an empty string if it has none or that is not Unicode.
pub fn name_of(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

pub fn outermost_node_modules(path: &Path) -> Option<&Path> {
    path.ancestors().filter(|folder| name_of(folder) == "node_modules").last()
}

/// For `node_modules/NAME` or `node_modules/@scope/NAME`: that `node_modules`, and the name.
pub fn split_package(folder: &Path) -> Option<(&Path, &str)> {
    let parent = folder.parent()?;
    let modules = if name_of(parent).starts_with('@') { parent.parent()? } else { parent };
    let name = folder.strip_prefix(modules).ok()?.to_str()?;
    // Dot folders such as `.pnpm` and `.bin` are the manager's.
    let is_package =
        (!name.starts_with('.') || is_staged(folder)) && !name_of(folder).starts_with('@');
    (name_of(modules) == "node_modules" && is_package).then_some((modules, name))
}

/// Whether pnpm 12 is building a package here, to rename it into its global store afterwards.
pub fn is_staged(folder: &Path) -> bool {
    let suffix = name_of(folder).strip_prefix(".pnpm-");
    suffix.is_some_and(|suffix| suffix.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// The installed packages above `folder`. The scripts of each can write it.
pub fn enclosing_packages(folder: &Path) -> impl Iterator<Item = &Path> {
    folder.ancestors().skip(1).filter(|above| split_package(above).is_some())
}

/// The real folders of the dependencies that `package` declares. The package controls its
/// manifest, so the caller must check each of them against the jail's grants.
pub fn dependency_folders(package: &Path) -> impl Iterator<Item = PathBuf> {
    let names = declared_dependencies(package).into_iter().flatten();
    names.filter_map(|name| find_dependency(package, &name))
}

fn declared_dependencies(package: &Path) -> Option<Vec<String>> {
    let path = package.join("package.json");
    path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
    let lists = ["dependencies", "optionalDependencies", "peerDependencies"];
    let manifest = input::manifest(package, &lists);
    let names =
        lists.iter().filter_map(|list| manifest[list].as_object()).flat_map(|list| list.keys());
    Some(names.take(MOST_DEPENDENCIES).cloned().collect())
}

/// The real folder that Node would load `name` from.
fn find_dependency(package: &Path, name: &str) -> Option<PathBuf> {
    let parts: Vec<_> = Path::new(name).components().collect();
    let is_a_name = parts.len() == 1 + usize::from(name.starts_with('@'))
        && parts.iter().all(|part| matches!(part, Component::Normal(_)));
    let mut places = package.ancestors().filter(|_| is_a_name);
    places.find_map(|place| place.join("node_modules").join(name).canonicalize().ok())
}
