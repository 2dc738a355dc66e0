//! The folder in which a package's own files wait while a build works on their copies.
//!
//! The name of the folder that holds them is the state, so a change of state is one rename and
//! needs no disk space:
//!
//! | name | the package holds | to recover |
//! |---|---|---|
//! | none | the originals, or a finished build | remove the stash |
//! | `moving` | originals, and copies of those in here | move these back over their copies |
//! | `original` | the build's work | empty the package, and go on as for `moving` |

use std::ffi::{CStr, CString};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, renameat};
use nix::sys::stat::fstat;
use nix::unistd::{UnlinkatFlags, unlinkat};
use siphasher::sip128::SipHasher;

use super::journal::{FolderIdentity, Journal};
use crate::profile::modules::outermost_node_modules;
use crate::store::copy::{Files, copy_tree, make_folder};
use crate::store::moves::{make_writable, move_entry};
use crate::store::random_name;
use crate::store::remove::remove_at;
use crate::store::walk::{Names, c_name, open_folder, open_real_folder, status_of};

pub const PREFIX: &str = ".buildjail-stash-";
const COPY: &CStr = c"copy";
const SPARE: &CStr = c"spare";
const MOVING: &CStr = c"moving";
const ORIGINAL: &CStr = c"original";
const SPENT: &CStr = c"spent";

/// Where the stash of `package` may be, best first.
///
/// The first is in a folder above the package and outside every other. Grants are whole trees, so
/// a jail that could have written there could have written the package too.
pub fn places(package: &Path) -> [PathBuf; 2] {
    let parent = package.parent().unwrap_or(package);
    let near = outermost_node_modules(parent).unwrap_or(parent);
    // Every run works this out, and BLAKE3 would first spend long on probing the processor.
    let hash = |path: &Path| SipHasher::new().hash(path.as_os_str().as_bytes()).as_u128();
    let name = |path: &Path| format!("{PREFIX}{:032x}", hash(path));
    // A relative name still fits after the project has been moved.
    let relative = package.strip_prefix(near).unwrap_or(package);
    [near.join(name(relative)), Path::new(FALLBACK_FOLDER).join(name(package))]
}

const FALLBACK_FOLDER: &str =
    if cfg!(target_os = "macos") { "/private/var/tmp" } else { "/var/tmp" };

pub struct Stash {
    parent: OwnedFd,
    name: CString,
    folder: OwnedFd,
}

pub enum Recovery {
    NothingToDo,
    /// Holds where the package's content was set aside, if it was.
    RolledBack(Option<PathBuf>),
}

impl Stash {
    pub fn create(path: &Path, package: &Path) -> io::Result<Self> {
        let stash = Self::at(path, |parent, name| make_folder(parent, name))?;
        // Renaming a missing name tests for a shared mount: Linux returns EXDEV before ENOENT.
        let absent = random_name(PREFIX)?;
        let crossing = renameat(AT_FDCWD, &package.join(&absent), &stash.folder, &*absent);
        let device = nix::sys::stat::stat(package)?.st_dev;
        if crossing == Err(Errno::EXDEV) || device != fstat(&stash.folder)?.st_dev {
            stash.remove();
            return Err(io::Error::other("it is not on the package's mount"));
        }
        Ok(stash)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        Self::at(path, |parent, name| open_folder(parent, name))
    }

    fn at(path: &Path, open: fn(BorrowedFd, &CStr) -> io::Result<OwnedFd>) -> io::Result<Self> {
        let parent = open_real_folder(path.parent().unwrap_or(path))?;
        let name = c_name(path.file_name().unwrap_or_default())?;
        Ok(Self { folder: open(parent.as_fd(), &name)?, parent, name })
    }

    /// Puts a copy in the place of each entry, which is absent only between two renames: other
    /// packages' builds may be reading this one.
    pub fn fill(&self, package: BorrowedFd, journal: &Journal, files: Files) -> io::Result<()> {
        let copy = make_folder(self, COPY)?;
        copy_tree(package, &copy, self.as_fd(), files)?;
        let moving = make_folder(self, MOVING)?;
        make_writable(package)?;
        let mut spare = None;
        for name in Names::of(package)? {
            match move_entry(package, moving.as_fd(), &name) {
                // overlayfs cannot move a folder of a lower layer, so a second copy stands for it.
                Err(error) if error.kind() == ErrorKind::CrossesDevices => {
                    let spare = match &mut spare {
                        Some(spare) => spare,
                        None => spare.insert(self.second_copy(copy.as_fd())?),
                    };
                    move_entry(spare.as_fd(), moving.as_fd(), &name)?;
                    remove_at(package, &name)?;
                }
                moved => moved?,
            }
            if status_of(&copy, &name)?.is_some() {
                move_entry(copy.as_fd(), package, &name)?;
            }
        }
        self.rename(MOVING, ORIGINAL)?;
        journal.restore_metadata(package)
    }

    fn second_copy(&self, copy: BorrowedFd) -> io::Result<OwnedFd> {
        let spare = make_folder(self, SPARE)?;
        copy_tree(copy, &spare, self.as_fd(), Files::Private).map(|()| spare)
    }

    pub fn original(&self) -> io::Result<OwnedFd> {
        open_folder(self, ORIGINAL)
    }

    /// The one step that makes the build final. Returns the originals.
    pub fn commit(&self) -> io::Result<OwnedFd> {
        let original = self.original()?;
        self.rename(ORIGINAL, SPENT).map(|()| original)
    }

    /// Can be cut short at any point, and done again.
    pub fn roll_back(&self, package: BorrowedFd, journal: &Journal) -> io::Result<()> {
        if self.holds(ORIGINAL)? {
            make_writable(package)?;
            Names::of(package)?.try_for_each(|name| remove_at(package, &name))?;
            self.rename(ORIGINAL, MOVING)?;
        }
        if self.holds(MOVING)? {
            // Free disk space first, since moving a name back may need a new block.
            [COPY, SPARE].into_iter().try_for_each(|name| remove_at(self.as_fd(), name))?;
            make_writable(package)?;
            let moving = open_folder(self, MOVING)?;
            for name in Names::of(&moving)? {
                remove_at(package, &name)?;
                move_entry(moving.as_fd(), package, &name)?;
            }
            journal.restore_metadata(package)?;
            unlinkat(self, MOVING, UnlinkatFlags::RemoveDir)?;
        }
        Ok(())
    }

    /// Cleans up after a run that was killed.
    pub fn recover(
        self,
        path: &Path,
        package: BorrowedFd,
        is_disposable: bool,
    ) -> io::Result<Recovery> {
        let mut recovery = Recovery::NothingToDo;
        if self.holds(ORIGINAL)? || self.holds(MOVING)? {
            let journal = Journal::read(self.as_fd())?;
            if journal.stash != FolderIdentity::of(&self)? {
                return Err(io::Error::other("it was not made here, but copied or unpacked"));
            }
            // Otherwise the package has been installed anew since.
            if journal.package == FolderIdentity::of(package)? {
                let is_kept = !is_disposable && self.holds(ORIGINAL)?;
                let kept = is_kept.then(|| self.set_aside(package)).transpose()?;
                self.roll_back(package, &journal)?;
                recovery = Recovery::RolledBack(kept.map(|name| path.with_file_name(name)));
            }
            [ORIGINAL, MOVING].into_iter().try_for_each(|name| remove_at(self.as_fd(), name))?;
        }
        self.remove();
        Ok(recovery)
    }

    /// Saves the package's content, which the user may have edited since. Returns the folder's name.
    fn set_aside(&self, package: BorrowedFd) -> io::Result<String> {
        let name = random_name("buildjail-unfinished-")?;
        let folder = make_folder(&self.parent, &c_name(&name)?)?;
        make_writable(package)?;
        Names::of(package)?.try_for_each(|name| move_entry(package, folder.as_fd(), &name))?;
        Ok(name)
    }

    pub fn remove(&self) {
        // What this user cannot remove must not stand in the way of the next run.
        if remove_at(self.parent.as_fd(), &self.name).is_err()
            && let Ok(aside) = random_name(PREFIX)
        {
            let _ = renameat(&self.parent, &*self.name, &self.parent, &*aside);
        }
    }

    fn holds(&self, name: &CStr) -> io::Result<bool> {
        Ok(status_of(self, name)?.is_some())
    }

    fn rename(&self, from: &CStr, to: &CStr) -> io::Result<()> {
        Ok(renameat(self, from, self, to)?)
    }
}

impl AsFd for Stash {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.folder.as_fd()
    }
}
