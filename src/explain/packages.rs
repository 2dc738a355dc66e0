//! The narrow grants that well-known packages need. They are only ever proposed.

use std::path::{Path, PathBuf};

use super::known::{PACKAGES, Package};
use crate::policy::{Identity, Permissions};

/// A package that only claims a well-known name gets no proposal.
fn find(package: &Identity) -> Option<&'static Package> {
    let Identity::Registry { name, .. } = package else { return None };
    PACKAGES.iter().find(|known| known.names.contains(name))
}

/// Paths are as a policy has them, for a flat `node_modules`.
pub fn proposal(package: &Identity) -> Option<Permissions> {
    let known = find(package)?;
    let folder = known.cache.as_ref().map(|cache| cache.folder());
    Some(Permissions {
        env: known
            .cache
            .iter()
            .filter_map(|it| Some(format!("{}={}", it.variable.as_ref()?, it.folder())))
            .collect(),
        read: known.read.iter().map(Into::into).collect(),
        write: known.write.iter().map(String::as_str).chain(folder).map(Into::into).collect(),
        hosts: known.hosts.iter().filter_map(|host| host.parse().ok()).collect(),
        ..Permissions::default()
    })
}

/// The proposal for the package in `folder`, whose neighbours may be deep in pnpm's or bun's store.
pub fn proposal_at(package: &Identity, project: &Path, folder: &Path) -> Option<Permissions> {
    let mut grants = proposal(package)?;
    let siblings = folder.ancestors().find(|above| above.ends_with("node_modules"));
    let relocate = |path: PathBuf| match (path.strip_prefix("node_modules"), siblings) {
        (Ok(name), Some(siblings)) => linked_packages(&siblings.join(name)),
        _ => vec![path],
    };
    let relative = |path: PathBuf| path.strip_prefix(project).unwrap_or(&path).to_owned();
    grants.write = grants.write.into_iter().flat_map(relocate).map(relative).collect();
    Some(grants)
}

/// The packages that a scope's links lead to, or else the folder itself.
fn linked_packages(folder: &Path) -> Vec<PathBuf> {
    let scope = folder.file_name().filter(|name| name.as_encoded_bytes().starts_with(b"@"));
    let entries = scope.and_then(|_| folder.read_dir().ok()).into_iter().flatten().flatten();
    let links = entries.filter(|entry| entry.path().is_symlink());
    let mut packages: Vec<_> = links
        .filter_map(|link| {
            // A link that a script left here must not get some other folder proposed.
            let own = Path::new("node_modules").join(scope?).join(link.file_name());
            link.path().canonicalize().ok().filter(|real| real.ends_with(own))
        })
        .collect();
    packages.sort();
    if packages.is_empty() { vec![folder.into()] } else { packages }
}

/// A line that ends in the command for the proposal, unless `granted` has all of it already.
/// `folder` is the package's, if it is installed, and `cwd` is where the command would be typed.
pub fn advice(
    package: &Identity,
    granted: &Permissions,
    project: &Path,
    folder: Option<&Path>,
    cwd: &Path,
) -> Option<String> {
    let grants =
        folder.map_or(proposal(package), |folder| proposal_at(package, project, folder))?;
    let mut wanted = grants.anchored_at(project);
    if granted.network {
        wanted.hosts.clear();
    }
    let mut sum = granted.clone();
    sum.add(&wanted);
    let flags = if cwd == project { grants } else { grants.anchored_at(project) }.as_flags();
    let (name, reason) = (package.name()?, &find(package)?.reason);
    (sum != *granted)
        .then(|| format!("{name} {reason}; to let it, run: buildjail allow {name} {flags}"))
}
