//! A jailed script can make a link to anything, and the manager would follow it outside the jail:
//! to make a bin executable, to link more bins, or to pack a bundled dependency.

use std::collections::BTreeSet;
use std::fs::{self, FileType};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, OFlag, openat};
use nix::sys::stat::{FchmodatFlags, Mode, fchmodat, fstat};
use nix::unistd::{UnlinkatFlags, unlinkat};

use crate::managers::node::manifest;
use crate::managers::{clone_around, yarn};
use crate::policy::Route;
use crate::profile::modules::{name_of, split_package};
use crate::store::{c_name, remove_at};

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
        let inside = clone_around(package).unwrap_or(package);
        let (mut outward, mut bins) = (BTreeSet::new(), bin_paths(package));
        walk(package, |path, kind| {
            if kind.is_symlink() && leaves(path, inside) {
                outward.insert((path.into(), Route::to(path).end));
            } else if kind.is_dir() && split_package(path).is_some() {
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
        let is_installed = split_package(package).is_some() || yarn::is_in_store(package);
        let mut unsafe_links = Vec::new();
        for entry @ (link, end) in &now.outward {
            let is_new = is_clone || !self.outward.contains(entry);
            let is_bin =
                bins.iter().any(|bin| bin.links.contains(link) || link.starts_with(&bin.end));
            let is_unsafe = match is_managers_place(link) {
                true => is_new,
                false if is_bin => is_new || is_installed,
                false => is_new && (!could_read(end) || depends_on_who_asks(link)),
            };
            unsafe_links.extend(is_unsafe.then(|| link.clone()));
        }
        // One that cannot be removed must not save the others.
        let removals: Vec<_> = unsafe_links.iter().map(|link| remove(link)).collect();
        removals.into_iter().collect::<io::Result<()>>().map(|()| unsafe_links)
    }
}

/// Whether following `link` takes any step outside `folder`.
pub fn leaves(link: &Path, folder: &Path) -> bool {
    let Route { links, end } = Route::to(link);
    links.iter().chain([&end]).any(|step| !step.starts_with(folder))
}

/// `/proc/self/cwd` is the package to the hook, and the project to the manager.
fn depends_on_who_asks(link: &Path) -> bool {
    let Route { links, end } = Route::to(link);
    end.starts_with("/proc")
        || links.iter().any(|it| it.starts_with("/proc") || it.starts_with("/dev"))
}

/// A `node_modules`, what is directly in one, and what is in its scopes and dot folders.
fn is_managers_place(path: &Path) -> bool {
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

/// Visits everything below `top`, and follows no link. `visit` may remove what it is given.
pub fn walk(
    top: &Path,
    mut visit: impl FnMut(&Path, FileType) -> io::Result<()>,
) -> io::Result<()> {
    let mut unread = vec![top.to_owned()];
    while let Some(folder) = unread.pop() {
        // A script can close a folder to listing and leave it open to the manager.
        if folder.symlink_metadata().is_ok_and(|status| status.mode() & 0o500 != 0o500) {
            let _ = open_up(&folder);
        }
        let entries = match fs::read_dir(&folder) {
            // It is gone, or is another user's and so beyond the script too.
            Err(error) if is_gone(&error) || error.kind() == ErrorKind::PermissionDenied => {
                continue;
            }
            listing => listing?,
        };
        for entry in entries {
            let (kind, path) = match entry.and_then(|it| Ok((it.file_type()?, it.path()))) {
                Err(error) if is_gone(&error) => continue,
                found => found?,
            };
            // No manager made this, and it could hide a link, which cannot be read by such a path.
            if path.as_os_str().len() >= libc::PATH_MAX as usize {
                let (parent, name) = open_parent(&path)?;
                let _ = open_up(&folder);
                remove_at(parent.as_fd(), &c_name(name)?)?;
                continue;
            }
            visit(&path, kind)?;
            unread.extend(kind.is_dir().then_some(path));
        }
    }
    Ok(())
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn remove(link: &Path) -> io::Result<()> {
    let (folder, name) = open_parent(link)?;
    let unlink = || unlinkat(&folder, name, UnlinkatFlags::NoRemoveDir).map_err(io::Error::from);
    unlink().or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            open_up(link.parent().unwrap_or(link)).and_then(|()| unlink())
        }
        _ if is_gone(&error) => Ok(()),
        _ => Err(error),
    })
}

fn open_up(folder: &Path) -> io::Result<()> {
    let (parent, name) = open_parent(folder)?;
    let status = fstat(openat(&parent, name, PASSING, Mode::empty())?);
    let mode = Mode::from_bits_truncate(status?.st_mode) | Mode::S_IRWXU;
    Ok(fchmodat(&parent, name, mode, FchmodatFlags::NoFollowSymlink)?)
}

#[cfg(target_os = "linux")]
const PASSING: OFlag = ONLY_A_FOLDER.union(OFlag::O_PATH);
#[cfg(not(target_os = "linux"))]
const PASSING: OFlag = ONLY_A_FOLDER;
const ONLY_A_FOLDER: OFlag = OFlag::O_DIRECTORY.union(OFlag::O_NOFOLLOW).union(OFlag::O_CLOEXEC);

/// One name at a time: a nested package's script may still be running, and swap a folder for a link.
fn open_parent(path: &Path) -> io::Result<(OwnedFd, &Path)> {
    let mut names = path.iter().map(Path::new);
    let last = names.next_back().ok_or(ErrorKind::InvalidInput)?;
    let root = openat(AT_FDCWD, "/", PASSING, Mode::empty())?;
    Ok((names.try_fold(root, |folder, name| openat(folder, name, PASSING, Mode::empty()))?, last))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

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
        let mut deep = openat(AT_FDCWD, &package, PASSING, Mode::empty()).unwrap();
        for name in vec!["n".repeat(200); 22] {
            nix::sys::stat::mkdirat(&deep, &*name, Mode::S_IRWXU).unwrap();
            deep = openat(&deep, &*name, PASSING, Mode::empty()).unwrap();
        }
        fs::write(package.join("package.json"), r#"{ "x": "\ud800", "bin": "shut/b" }"#).unwrap();
        symlink(scratch.path(), package.join("shut/b")).unwrap();
        fs::set_permissions(package.join("shut"), PermissionsExt::from_mode(0o444)).unwrap();
        assert_eq!(before.sweep(|_| true).unwrap(), [package.join("shut/b")]);
    }
}
