//! Gives files that are hard-linked out of the writable paths a copy of their own.
//!
//! Package managers link package files to a store that every project shares. A jail decides by
//! path, so a write to such a file would change them all.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File, FileTimes, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, fchown, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::{is_random_name, random_name};

const UNFINISHED_PREFIX: &str = ".buildjail-copy-";

/// Device and inode number.
pub type FileId = (u64, u64);

/// One name of a file that has several. Kept small: a package may hold tens of thousands.
struct SharedName {
    id: FileId,
    links: u32,
    folder: u32,
    name: Box<[u8]>,
}

/// One pass over the writable paths.
#[derive(Default)]
pub struct Survey {
    folders: Vec<PathBuf>,
    shared: Vec<SharedName>,
    sockets: HashSet<FileId>,
}

impl Survey {
    pub fn of<'a>(roots: impl Iterator<Item = &'a Path>) -> Result<Self> {
        let mut roots: Vec<&Path> = roots.collect();
        roots.sort();
        // A name that was counted twice would hide a link from outside.
        roots.dedup_by(|inner, outer| inner.starts_with(outer));
        let mut survey = Self::default();
        for root in roots {
            survey.add_root(root)?;
        }
        Ok(survey)
    }

    fn add_root(&mut self, root: &Path) -> Result<()> {
        let status = fs::symlink_metadata(root).with_context(|| unlisted(root))?;
        let mut waiting = Vec::new();
        match (root.parent(), root.file_name()) {
            (Some(folder), Some(name)) if !status.is_dir() => self.add_file(folder, name, &status),
            _ => waiting.push(root.to_owned()),
        }
        while let Some(folder) = waiting.pop() {
            match self.add_folder(&folder, &mut waiting) {
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound || is_closed_for_good(&folder) => {}
                listed => listed.with_context(|| unlisted(&folder))?,
            }
        }
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path, waiting: &mut Vec<PathBuf>) -> io::Result<()> {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                waiting.push(entry.path());
                continue;
            }
            let name = entry.file_name();
            if is_random_name(&name, UNFINISHED_PREFIX) && fs::remove_file(entry.path()).is_ok() {
                continue;
            }
            match entry.metadata() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                status => self.add_file(folder, &name, &status?),
            }
        }
        Ok(())
    }

    fn add_file(&mut self, folder: &Path, name: &OsStr, status: &Metadata) {
        let id = (status.dev(), status.ino());
        if status.file_type().is_socket() {
            self.sockets.insert(id);
        }
        if status.nlink() > 1 {
            if self.folders.last().is_none_or(|last| last != folder) {
                self.folders.push(folder.to_owned());
            }
            let (links, folder) = (status.nlink() as u32, self.folders.len() as u32 - 1);
            self.shared.push(SharedName { id, links, folder, name: name.as_bytes().into() });
        }
    }

    /// Makes the copies, and returns the sockets that were there before the jail was.
    /// Each name changes over in one rename, so an interruption loses nothing.
    pub fn separate(mut self) -> Result<HashSet<FileId>> {
        self.shared.sort_unstable_by_key(|name| name.id);
        let path_of = |shared: &SharedName| {
            self.folders[shared.folder as usize].join(OsStr::from_bytes(&shared.name))
        };
        for names in self.shared.chunk_by(|a, b| a.id == b.id) {
            if names.len() >= names[0].links as usize {
                continue;
            }
            let first = path_of(&names[0]);
            replace(&first, |fresh| copy(&first, fresh))?;
            for other in &names[1..] {
                replace(&path_of(other), |fresh| fs::hard_link(&first, fresh))?;
            }
        }
        Ok(self.sockets)
    }
}

fn unlisted(folder: &Path) -> String {
    format!(
        "cannot check {} for files that are hard-linked out of the jail; make it readable, or remove it",
        folder.display()
    )
}

/// Somebody else's folder that this user cannot enter, and so neither can the jail.
fn is_closed_for_good(folder: &Path) -> bool {
    let is_foreign = fs::symlink_metadata(folder).is_ok_and(|s| s.uid() != geteuid().as_raw());
    is_foreign && nix::unistd::access(folder, nix::unistd::AccessFlags::X_OK).is_err()
}

fn replace(path: &Path, make: impl Fn(&Path) -> io::Result<()>) -> Result<()> {
    let attempt = || {
        let fresh = path.with_file_name(random_name(UNFINISHED_PREFIX)?);
        make(&fresh).and_then(|()| fs::rename(&fresh, path)).inspect_err(|_| {
            let _ = fs::remove_file(&fresh);
        })
    };
    // Another run over the same folder may take the unfinished copy for a leftover.
    let mut result = attempt();
    for _ in 0..8 {
        match &result {
            Err(error) if error.kind() == io::ErrorKind::NotFound => result = attempt(),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                result = with_folder_writable(path, attempt);
                break;
            }
            _ => break,
        }
    }
    result.with_context(|| {
        format!(
            "{} is hard-linked to a file outside the jail and cannot be given its own copy; \
             replace it with one, or install with copies in place of links",
            path.display()
        )
    })
}

fn with_folder_writable(file: &Path, act: impl Fn() -> io::Result<()>) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let folder = file.parent().unwrap_or(file);
    let before = fs::metadata(folder)?.permissions();
    fs::set_permissions(folder, fs::Permissions::from_mode(before.mode() | 0o200))?;
    let result = act();
    fs::set_permissions(folder, before).and(result)
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    let kind = fs::symlink_metadata(from)?.file_type();
    if kind.is_symlink() {
        return symlink(fs::read_link(from)?, to);
    }
    if !kind.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let mut source = File::options().read(true).custom_flags(flags).open(from)?;
    let status = source.metadata()?;
    let mut copy = File::options().write(true).create_new(true).mode(0o600).open(to)?;
    io::copy(&mut source, &mut copy)?;
    let _ = fchown(&copy, Some(status.uid()), Some(status.gid()));
    copy.set_permissions(status.permissions())?;
    copy.set_times(
        FileTimes::new().set_accessed(status.accessed()?).set_modified(status.modified()?),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_links_that_leave_the_roots_are_cut() {
        let scratch = tempfile::tempdir().unwrap();
        let at = |name: &str| scratch.path().join(name);
        let inode = |name: &str| fs::metadata(at(name)).unwrap().ino();
        fs::create_dir_all(at("pkg/sub")).unwrap();
        fs::write(at("store"), "shared").unwrap();
        fs::write(at("pkg/own"), "own").unwrap();
        for (from, to) in [("store", "pkg/a"), ("store", "pkg/sub/b"), ("pkg/own", "pkg/twin")] {
            fs::hard_link(at(from), at(to)).unwrap();
        }
        let own = inode("pkg/own");

        let roots = [at("pkg/sub"), at("pkg")];
        Survey::of(roots.iter().map(PathBuf::as_path)).unwrap().separate().unwrap();

        assert_ne!(inode("pkg/a"), inode("store"));
        assert_eq!(inode("pkg/a"), inode("pkg/sub/b"));
        assert_eq!(fs::read_to_string(at("pkg/a")).unwrap(), "shared");
        assert_eq!((inode("pkg/own"), inode("pkg/twin")), (own, own));
    }
}
