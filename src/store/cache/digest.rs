//! Digests of files and trees. Inodes, owners and times are left out: an install makes them anew.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, readlinkat};
use nix::sys::stat::{FileStat, stat};

use super::entry::{Digest, Usage};
use super::remembered::Remembered;
use crate::store::cursor::{FileId, id_of};
use crate::store::walk::{
    Kind, Names, Visitor, c_name, kind_of, open_file, open_folder, status_of, walk,
};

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

    pub fn short(&self) -> Digest {
        let hash = self.finish();
        std::array::from_fn(|index| hash.as_bytes()[index])
    }
}

/// Names, modes and content of all below `top`, but for the folder `except`.
pub fn tree(top: BorrowedFd, except: Option<FileId>) -> io::Result<blake3::Hash> {
    let mut hasher = Hasher::default();
    walk(top, &mut Tree { hasher: &mut hasher, except })?;
    Ok(hasher.finish())
}

fn open_to_hash(folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<File> {
    if status.st_size > LARGEST {
        return Err(io::Error::other("it is too large"));
    }
    open_file(folder, name)
}

/// Hashes paths outside one package.
pub struct Digests {
    pub package: PathBuf,
    pub remembered: Remembered,
}

impl Digests {
    /// Hashes what a build can learn from this use of a real path, errors included.
    pub fn of(&self, path: &Path, usage: Usage) -> io::Result<Digest> {
        use io::ErrorKind::{InvalidFilename, NotADirectory, PermissionDenied};
        let mut hasher = Hasher::default();
        if let Err(error) = self.add(&mut hasher, path, usage) {
            if usage == Usage::Tree
                || !matches!(error.kind(), InvalidFilename | NotADirectory | PermissionDenied)
            {
                return Err(error);
            }
            hasher.number(error.raw_os_error().unwrap_or_default());
        }
        Ok(hasher.short())
    }

    fn add(&self, hasher: &mut Hasher, path: &Path, usage: Usage) -> io::Result<()> {
        let path = &c_name(path)?;
        let Some(status) = status_of(AT_FDCWD, path)? else { return Ok(()) };
        hasher.number(kind_of(&status) as u8);
        match (kind_of(&status), usage) {
            (Kind::Link, _) => _ = hasher.part(readlinkat(AT_FDCWD, &**path)?.as_encoded_bytes()),
            (_, Usage::Exists) => {}
            (Kind::File, _) => {
                hasher.number(status.st_mode).number(status.st_size);
                let file = open_to_hash(AT_FDCWD, path, &status)?;
                hasher.part(self.remembered.digest_of(&file)?.as_bytes());
            }
            (Kind::Folder, Usage::Tree) => {
                let except = Some(id_of(&stat(&self.package)?));
                hasher.part(tree(open_folder(AT_FDCWD, path)?.as_fd(), except)?.as_bytes());
            }
            (Kind::Folder, Usage::Read) => {
                hasher.number(status.st_mode);
                let folder = open_folder(AT_FDCWD, path)?;
                for name in Names::of(&folder)?.filter(|name| !is_buildjails(name)) {
                    let kind = status_of(&folder, &name)?.map(|status| kind_of(&status) as u8);
                    hasher.part(name.to_bytes()).part(kind.as_slice());
                }
            }
            (Kind::Fifo | Kind::Device, Usage::Read) => {
                return Err(io::Error::other("it is a pipe or a device"));
            }
            _ => {}
        }
        Ok(())
    }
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
            Kind::File => {
                let file = open_to_hash(folder, name, status)?;
                self.hasher.part(blake3::Hasher::new().update_reader(file)?.finalize().as_bytes());
            }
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
