//! What must be known to put a package back. It is written once, before the snapshot is taken.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use nix::sys::stat::{FchmodatFlags, Mode, fchmod, fchmodat, fstat, futimens};
use nix::sys::time::TimeSpec;
use serde::{Deserialize, Serialize};

use crate::store::sys;
use crate::store::walk::{create_file, mode_of, open_file, status_of};

const NAME: &CStr = c"journal";
/// Release 0.1.0 wrote version 1, and must not take a later stash for its own.
const VERSION: u32 = 2;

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
    /// Only in version 1: the read-only folders that were made writable in order to move them.
    #[serde(default, skip_serializing)]
    read_only: Vec<(CString, libc::mode_t)>,
    /// The journal file's own time.
    #[serde(skip)]
    written: (i64, i64),
}

impl Journal {
    pub fn write(stash: BorrowedFd, package: BorrowedFd) -> io::Result<Self> {
        let status = fstat(package)?;
        let journal = Self {
            version: VERSION,
            stash: FolderIdentity::of(stash)?,
            package: FolderIdentity::of(package)?,
            mode: mode_of(&status).bits(),
            modified: (status.st_mtime, status.st_mtime_nsec),
            read_only: Vec::new(),
            written: (0, 0),
        };
        let mut file = create_file(stash, NAME)?;
        file.write_all(&serde_json::to_vec(&journal)?)?;
        journal.dated_by(&file)
    }

    pub fn read(stash: BorrowedFd) -> io::Result<Self> {
        let (file, mut text) = (open_file(stash, NAME)?, Vec::new());
        (&file).take(16 << 20).read_to_end(&mut text)?;
        let is_name = |name: &CStr| !name.to_bytes().contains(&b'/') && name != c"..";
        (serde_json::from_slice::<Self>(&text).ok())
            .filter(|journal| (1..=VERSION).contains(&journal.version))
            .filter(|journal| journal.read_only.iter().all(|(name, _)| is_name(name)))
            .ok_or_else(|| io::Error::other("its journal is damaged, or from another version"))?
            .dated_by(&file)
    }

    fn dated_by(self, file: &File) -> io::Result<Self> {
        let status = file.metadata()?;
        Ok(Self { written: (status.mtime(), status.mtime_nsec()), ..self })
    }

    /// When the quarantine began, by the file system's clock.
    pub fn began(&self) -> TimeSpec {
        TimeSpec::new(self.written.0, self.written.1)
    }

    pub fn mode(&self) -> Mode {
        Mode::from_bits_truncate(self.mode)
    }

    /// Gives the package's own folder its mode, time and extended attributes back.
    pub fn restore_metadata(&self, snapshot: BorrowedFd, package: BorrowedFd) -> io::Result<()> {
        // The snapshots of version 1 lack the attributes.
        if self.version > 1 {
            sys::remove_attributes_not_in(snapshot, package);
            sys::copy_attributes(snapshot, package);
        }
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
