//! A jailed script can make a link to anything, and the manager would follow it outside the jail:
//! to make a bin executable, to link more bins, or to pack a bundled dependency.

#![forbid(unsafe_code)]

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use crate::managers::node::{manifest, tree};
use crate::managers::{clone_around, is_in_store};
use crate::policy::Route;
use crate::profile::modules::{name_of, split_package};
use crate::store::walk::Kind;

/// The links that lead out of a package, and its bins.
pub struct Links {
    package: PathBuf,
    /// Each with where it ends.
    outward: BTreeSet<(PathBuf, PathBuf)>,
    /// The files and folders of bins, for nested packages too.
    bins: Vec<PathBuf>,
}

impl Links {
    pub fn of(package: &Path) -> io::Result<Self> {
        // A nested package's script may still be running, and move a folder that is being read.
        Self::read(package).or_else(|_| Self::read(package)).or_else(|_| Self::read(package))
    }

    fn read(package: &Path) -> io::Result<Self> {
        let inside = clone_around(package).unwrap_or(package);
        let (mut outward, mut bins) = (BTreeSet::new(), bin_paths(package));
        tree::visit_all(package, |path, kind| {
            if kind == Kind::Link && tree::leaves(path, inside) {
                outward.insert((path.into(), Route::to(path).end));
            } else if kind == Kind::Folder && split_package(path).is_some() {
                bins.extend(bin_paths(path));
            }
            Ok(())
        })?;
        Ok(Self { package: package.into(), outward, bins })
    }

    /// Called after the script. Removes each link that a manager would act on, or that leads to
    /// what the jail could not read, and returns them. Others, as to the system's Python, stay.
    pub fn sweep(self, could_read: impl Fn(&Path) -> bool) -> io::Result<Vec<PathBuf>> {
        let (package, now) = (&self.package, Self::of(&self.package)?);
        // The manager goes by what it read earlier, which may be the registry's word.
        let announced = std::env::vars_os().filter_map(|(name, value)| {
            let is_bin = name.to_str()?.starts_with("npm_package_bin");
            is_bin.then_some(manifest::path_in(package, value.to_str()?))
        });
        let bins = self.bins.iter().chain(&now.bins).cloned().chain(announced);
        let bins: Vec<Route> = bins.map(|bin| Route::to(&bin)).collect();
        let is_clone = clone_around(package).is_some();
        // A linked folder's older links are its owner's.
        let is_installed = split_package(package).is_some() || is_in_store(package);
        let mut unsafe_links = Vec::new();
        for entry @ (link, end) in &now.outward {
            let is_new = is_clone || !self.outward.contains(entry);
            let is_bin =
                bins.iter().any(|bin| bin.links.contains(link) || link.starts_with(&bin.end));
            let is_unsafe = match is_managed_path(link) {
                true => is_new,
                false if is_bin => is_new || is_installed,
                false => is_new && (!could_read(end) || resolves_per_process(link)),
            };
            unsafe_links.extend(is_unsafe.then(|| link.clone()));
        }
        // One that cannot be removed must not save the others.
        let removals: Vec<_> = unsafe_links.iter().map(|link| tree::remove_link(link)).collect();
        removals.into_iter().collect::<io::Result<()>>().map(|()| unsafe_links)
    }
}

/// `/proc/self/cwd` is the package to the hook, and the project to the manager.
fn resolves_per_process(link: &Path) -> bool {
    let Route { links, end } = Route::to(link);
    end.starts_with("/proc")
        || links.iter().any(|it| it.starts_with("/proc") || it.starts_with("/dev"))
}

/// A `node_modules`, what is directly in one, and what is in its scopes and dot folders.
fn is_managed_path(path: &Path) -> bool {
    let names: Vec<&str> = path.ancestors().take(3).map(name_of).collect();
    match names[..] {
        ["node_modules", ..] | [_, "node_modules", ..] => true,
        [_, group, "node_modules"] => group.starts_with(['@', '.']),
        _ => false,
    }
}

fn bin_paths(package: &Path) -> Vec<PathBuf> {
    let manifest = manifest::of(package);
    // A manager may be able to read what buildjail cannot, so then any file could be a bin.
    if manifest.is_null() {
        return vec![package.into()];
    }
    let folder = manifest["directories"]["bin"].as_str().map(|it| manifest::path_in(package, it));
    manifest::bins(package, &manifest).into_iter().map(|(_, file)| file).chain(folder).collect()
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};

    use nix::fcntl::AT_FDCWD;
    use nix::sys::stat::Mode;

    use super::*;
    use crate::store::walk::{c_name, open_folder};

    #[test]
    fn only_links_that_could_mislead_a_manager_are_removed() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        let package = root.join("node_modules/a");
        let write = |file: &str, text: &str| {
            fs::create_dir_all(package.join(file).parent().unwrap()).unwrap();
            fs::write(package.join(file), text).unwrap();
        };
        write("package.json", r#"{ "bin": "was.js", "directories": { "bin": "tools" } }"#);
        write("node_modules/b/package.json", r#"{ "bin": { "b": "../sub/b.js" } }"#);
        write("tools/real", "");
        symlink(root.join("open"), package.join("node_modules/managers")).unwrap();
        let before = Links::of(&package).unwrap();

        write("package.json", r#"{ "bin": ["is.js", "inward.js"] }"#);
        let kept = [("python", "open"), ("inward.js", "node_modules/a/tools/real")];
        let removed = [
            ("is.js", "open"),
            ("node_modules/.bin", "open"),
            ("node_modules/b/sub", "open"),
            ("secret", "closed"),
            ("tools/extra", "open"),
            ("was.js", "open"),
        ];
        for (link, target) in kept.iter().chain(&removed) {
            symlink(root.join(target), package.join(link)).unwrap();
        }
        fs::set_permissions(package.join("tools"), PermissionsExt::from_mode(0o111)).unwrap();
        let swept = before.sweep(|path| path.ends_with("open")).unwrap();
        assert_eq!(swept, removed.map(|(link, _)| package.join(link)));
        assert!(swept.iter().all(|link| !link.is_symlink()));
        assert!(kept.iter().all(|(link, _)| package.join(link).is_symlink()));
    }

    #[test]
    fn no_depth_mode_or_manifest_hides_a_link() {
        let scratch = tempfile::tempdir().unwrap();
        let package = scratch.path().canonicalize().unwrap().join("node_modules/a");
        fs::create_dir_all(package.join("shut")).unwrap();
        let before = Links::of(&package).unwrap();
        let mut deep = open_folder(AT_FDCWD, &c_name(&package).unwrap()).unwrap();
        for name in vec!["n".repeat(200); 22] {
            nix::sys::stat::mkdirat(&deep, &*name, Mode::S_IRWXU).unwrap();
            deep = open_folder(&deep, &c_name(name).unwrap()).unwrap();
        }
        fs::write(package.join("package.json"), r#"{ "x": "\ud800", "bin": "shut/b" }"#).unwrap();
        symlink(scratch.path(), package.join("shut/b")).unwrap();
        fs::set_permissions(package.join("shut"), PermissionsExt::from_mode(0o444)).unwrap();
        assert_eq!(before.sweep(|_| true).unwrap(), [package.join("shut/b")]);
    }
}
