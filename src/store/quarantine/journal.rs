//! What must be known to put a package back. It is written once, before anything is moved.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use nix::sys::stat::{FchmodatFlags, Mode, fchmod, fchmodat, fstat, futimens};
use nix::sys::time::TimeSpec;
use serde::{Deserialize, Serialize};

use crate::store::walk::{Kind, Names, create_file, kind_of, mode_of, open_file, status_of};

const NAME: &CStr = c"journal";
const VERSION: u32 = 1;

/// Tells a folder from a later one at its path, which may well get the same inode number.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
pub struct FolderIdentity {
    inode: u64,
    time: Option<SystemTime>,
}

impl FolderIdentity {
    pub fn of(folder: impl AsFd) -> io::Result<Self> {
        let status = File::from(folder.as_fd().try_clone_to_owned()?).metadata()?;
        Ok(Self { inode: status.ino(), time: status.created().ok() })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Journal {
    version: u32,
    pub stash: FolderIdentity,
    pub package: FolderIdentity,
    mode: libc::mode_t,
    modified: (i64, i64),
    /// A folder can change parents only while it is writable. These are the package's that are not.
    read_only: Vec<(CString, libc::mode_t)>,
}

impl Journal {
    pub fn write(stash: BorrowedFd, package: BorrowedFd) -> io::Result<Self> {
        let mut read_only = Vec::new();
        for name in Names::of(package)? {
            let folder = status_of(package, &name)?.filter(|it| kind_of(it) == Kind::Folder);
            let mode = folder.map(|it| mode_of(&it)).filter(|mode| !mode.contains(Mode::S_IWUSR));
            read_only.extend(mode.map(|mode| (name, mode.bits())));
        }
        let status = fstat(package)?;
        let journal = Self {
            version: VERSION,
            stash: FolderIdentity::of(stash)?,
            package: FolderIdentity::of(package)?,
            mode: mode_of(&status).bits(),
            modified: (status.st_mtime, status.st_mtime_nsec),
            read_only,
        };
        create_file(stash, NAME)?.write_all(&serde_json::to_vec(&journal)?)?;
        Ok(journal)
    }

    pub fn read(stash: BorrowedFd) -> io::Result<Self> {
        let mut text = Vec::new();
        open_file(stash, NAME)?.take(16 << 20).read_to_end(&mut text)?;
        let is_name = |name: &CStr| !name.to_bytes().contains(&b'/') && name != c"..";
        (serde_json::from_slice::<Self>(&text).ok())
            .filter(|journal| journal.version == VERSION)
            .filter(|journal| journal.read_only.iter().all(|(name, _)| is_name(name)))
            .ok_or_else(|| io::Error::other("its journal is damaged, or from another version"))
    }

    pub fn mode(&self) -> Mode {
        Mode::from_bits_truncate(self.mode)
    }

    /// Undoes what moving the package's entries has done to modes and times.
    pub fn restore_metadata(&self, package: BorrowedFd) -> io::Result<()> {
        for (name, mode) in &self.read_only {
            let mode = Mode::from_bits_truncate(*mode);
            if status_of(package, name)?.is_some_and(|it| mode_of(&it) == mode | Mode::S_IWUSR) {
                fchmodat(package, &**name, mode, FchmodatFlags::NoFollowSymlink)?;
            }
        }
        if mode_of(&fstat(package)?) != self.mode() {
            fchmod(package, self.mode())?;
        }
        // Only the folder's owner may do this.
        let modified = TimeSpec::new(self.modified.0, self.modified.1);
        let _ = futimens(package, &TimeSpec::UTIME_OMIT, &modified);
        Ok(())
    }
}
