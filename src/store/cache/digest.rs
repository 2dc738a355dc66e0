//! Digests of files and trees. Inodes, owners and times are left out: an install makes them anew.

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use nix::fcntl::{AT_FDCWD, readlinkat};
use nix::sys::stat::{FileStat, fstat, stat};

use super::entry::{Digest, Usage};
use crate::store::cursor::{FileId, id_of};
use crate::store::walk::{
    Kind, Names, Visitor, c_name, kind_of, open_file, open_folder, status_of, walk,
};

/// A tool's file up to this size is hashed by content, which survives a reinstall of the tool.
const SMALL: i64 = 256 << 10;
/// Larger files are refused, since a sparse file could make hashing take for ever.
const LARGEST: i64 = 4 << 30;

#[derive(Default)]
pub struct Hasher(blake3::Hasher);

impl Hasher {
    /// With its length, so that no two lists of parts hash alike.
    pub fn part(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.update(&(bytes.as_ref().len() as u64).to_le_bytes()).update(bytes.as_ref());
        self
    }

    pub fn number(&mut self, number: impl Into<i128>) -> &mut Self {
        self.part(number.into().to_le_bytes())
    }

    pub fn finish(&self) -> blake3::Hash {
        self.0.finalize()
    }

    /// Names, modes and content of all below `top`, but for the folder `except`.
    pub fn tree(&mut self, top: BorrowedFd, except: Option<FileId>) -> io::Result<()> {
        self.number(fstat(top)?.st_mode);
        walk(top, &mut Tree { hasher: self, except })
    }

    fn content(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<()> {
        if status.st_size > LARGEST {
            return Err(io::Error::other("it is too large"));
        }
        let content = blake3::Hasher::new().update_reader(open_file(folder, name)?)?.finalize();
        self.part(content.as_bytes());
        Ok(())
    }

    fn path(&mut self, path: &Path, usage: Usage, package: &Path) -> io::Result<()> {
        let path = &c_name(path)?;
        let Some(status) = status_of(AT_FDCWD, path)? else { return Ok(()) };
        self.number(kind_of(&status) as u8);
        match (kind_of(&status), usage) {
            (Kind::Link, _) => _ = self.part(readlinkat(AT_FDCWD, &**path)?.as_encoded_bytes()),
            (Kind::File, _) => {
                self.number(status.st_size).number(status.st_mode & 0o100);
                match usage {
                    Usage::Probed => {}
                    Usage::Tool if status.st_size > SMALL => _ = self.number(status.st_mtime),
                    _ => self.content(AT_FDCWD, path, &status)?,
                }
            }
            (Kind::Folder, Usage::Tree) => {
                self.tree(open_folder(AT_FDCWD, path)?.as_fd(), Some(id_of(&stat(package)?)))?;
            }
            (Kind::Folder, Usage::Read | Usage::Tool) => {
                let folder = open_folder(AT_FDCWD, path)?;
                for name in Names::of(&folder)?.filter(|name| !is_buildjails(name)) {
                    let kind = status_of(&folder, &name)?.map(|status| kind_of(&status) as u8);
                    self.part(name.to_bytes()).part(kind.as_slice());
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Hashes what a build of `package` can learn from this use of a real path, errors included.
pub fn digest(path: &Path, usage: Usage, package: &Path) -> io::Result<Digest> {
    use io::ErrorKind::{InvalidFilename, NotADirectory, PermissionDenied};
    let mut hasher = Hasher::default();
    if let Err(error) = hasher.path(path, usage, package) {
        if usage == Usage::Tree
            || !matches!(error.kind(), InvalidFilename | NotADirectory | PermissionDenied)
        {
            return Err(error);
        }
        hasher.number(error.raw_os_error().unwrap_or_default());
    }
    let hash = hasher.finish();
    Ok(std::array::from_fn(|index| hash.as_bytes()[index]))
}

/// Stashes and marks come and go in `node_modules` as other packages build.
fn is_buildjails(name: &CStr) -> bool {
    name == c".buildjail"
        || name.to_bytes().starts_with(crate::store::quarantine::STASH_PREFIX.as_bytes())
}

struct Tree<'a> {
    hasher: &'a mut Hasher,
    except: Option<FileId>,
}

impl Visitor for Tree<'_> {
    fn visit(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<bool> {
        if self.except.is_some_and(|except| except == id_of(status) || is_buildjails(name)) {
            return Ok(false);
        }
        self.hasher.part(name.to_bytes()).number(status.st_mode);
        match kind_of(status) {
            Kind::File => self.hasher.content(folder, name, status)?,
            Kind::Link => _ = self.hasher.part(readlinkat(folder, name)?.as_encoded_bytes()),
            _ => {}
        }
        Ok(kind_of(status) == Kind::Folder)
    }

    fn leave(&mut self, _left: BorrowedFd, _status: &FileStat) -> io::Result<()> {
        self.hasher.part("");
        Ok(())
    }
}
