//! The folder that holds a package's snapshot while a build runs.
//!
//! The snapshot's name is the state, so a change of state is one rename and needs no disk space:
//!
//! | name | the package holds | to recover |
//! |---|---|---|
//! | `copy` | what it held before; the snapshot is incomplete | remove the stash |
//! | `original` | the build's work | roll back |
//! | `done` | a finished build, or a finished rollback | remove the stash |
//!
//! Release 0.1.0 moved the package's own files here and built on copies. It has two more states:
//!
//! | name | the package holds | to recover |
//! |---|---|---|
//! | `moving` | originals, and copies of those in here | roll back the names that are in here |
//! | `spent` | a finished build | remove the stash; in a checkout, set the originals aside |

use std::ffi::{CStr, CString};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, renameat};
use nix::sys::stat::fstat;
use siphasher::sip128::SipHasher;

use super::GIT;
use super::aside::Aside;
use super::journal::{FolderIdentity, Journal};
use super::kept::Kept;
use super::open_files::OpenFiles;
use super::rollback::Rollback;
use crate::profile::modules::{outermost_node_modules, split_package};
use crate::profile::{Access, AccessMap};
use crate::store::copy::{Files, copy_tree, make_folder};
use crate::store::moves::make_writable;
use crate::store::random_name;
use crate::store::remove::remove_at;
use crate::store::sys;
use crate::store::walk::{c_name, create_file, open_folder, open_real_folder, status_of};

pub const PREFIX: &str = ".buildjail-stash-";
const COPY: &CStr = c"copy";
const ORIGINAL: &CStr = c"original";
const DONE: &CStr = c"done";
const MOVING: &CStr = c"moving";
const SPENT: &CStr = c"spent";

/// Where the stash of `package` may be: in the outermost `node_modules`, or else in any folder above
/// the package, nearest first. The last place is the fallback.
///
/// Grants are whole trees, so a jail that could have written in a folder above could have written
/// the package too.
pub fn places(package: &Path) -> Vec<PathBuf> {
    let parent = package.parent().unwrap_or(package);
    let above = outermost_node_modules(parent).map_or(parent.ancestors().collect(), |it| vec![it]);
    // Every run works this out, and BLAKE3 would first spend long on probing the processor.
    let hash = |path: &Path| SipHasher::new().hash(path.as_os_str().as_bytes()).as_u128();
    let name = |path: &Path| format!("{PREFIX}{:032x}", hash(path));
    // A relative name still fits after the project has been moved.
    let place = |folder: &Path| folder.join(name(package.strip_prefix(folder).unwrap_or(package)));
    above.into_iter().map(place).chain([Path::new(FALLBACK_FOLDER).join(name(package))]).collect()
}

/// The [`places`] to try for a new stash, best first.
///
/// A build that may read the snapshot would take it for sources, as with `find . -name '*.c'`. In
/// `node_modules` that is no concern, since dot folders come and go there anyway.
pub fn best_places(package: &Path, access: &AccessMap) -> Vec<PathBuf> {
    let mut above = places(package);
    let fallback = above.pop();
    let unseen = above.iter().find(|place| access.of(place) == Access::None).cloned();
    let nearest = above.into_iter().next();
    let is_nearest_best = unseen == nearest || outermost_node_modules(package).is_some();
    let order =
        if is_nearest_best { [nearest, fallback, None] } else { [unseen, fallback, nearest] };
    order.into_iter().flatten().collect()
}

/// Whether `package` is an installed package or lies in one, and is no subfolder of a clone there.
pub fn has_installed_path(package: &Path) -> bool {
    let steps = package.ancestors().position(|folder| split_package(folder).is_some());
    let is_clone = |above: &Path| above.join(".git").exists();
    steps.is_some_and(|steps| !package.ancestors().skip(1).take(steps).any(is_clone))
}

const FALLBACK_FOLDER: &str =
    if cfg!(target_os = "macos") { "/private/var/tmp" } else { "/var/tmp" };

pub struct Stash {
    path: PathBuf,
    parent: OwnedFd,
    name: CString,
    folder: OwnedFd,
    /// See [`has_installed_path`].
    is_installed: bool,
}

/// What was done about a run that was killed.
pub struct Recovery {
    pub is_rolled_back: bool,
    pub kept: Kept,
}

impl Stash {
    pub fn create(path: &Path, package: &Path) -> io::Result<Self> {
        let stash = Self::at(path, package, |parent, name| make_folder(parent, name))?;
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

    pub fn open(path: &Path, package: &Path) -> io::Result<Self> {
        Self::at(path, package, |parent, name| open_folder(parent, name))
    }

    fn at(
        path: &Path,
        package: &Path,
        open: fn(BorrowedFd, &CStr) -> io::Result<OwnedFd>,
    ) -> io::Result<Self> {
        let parent = open_real_folder(path.parent().unwrap_or(path))?;
        let name = c_name(path.file_name().unwrap_or_default())?;
        let is_installed = has_installed_path(package);
        let folder = open(parent.as_fd(), &name)?;
        Ok(Self { path: path.into(), parent, name, folder, is_installed })
    }

    /// Only reads the package, so other builds and open files are not disturbed.
    pub fn take_snapshot(&self, package: BorrowedFd, files: Files) -> io::Result<()> {
        if !self.is_installed {
            // Keeps the stash out of a commit that the user makes meanwhile.
            create_file(self, c".gitignore")?.write_all(b"*\n")?;
        }
        let copy = make_folder(self, COPY)?;
        sys::remove_inherited_access(&copy);
        copy_tree(package, &copy, self.as_fd(), files)?;
        sys::copy_attributes(package, &copy);
        make_writable(copy.as_fd())?;
        self.rename(COPY, ORIGINAL)
    }

    pub fn original(&self) -> io::Result<OwnedFd> {
        open_folder(self, ORIGINAL)
    }

    /// The one step that makes the build final.
    pub fn commit(&self) -> io::Result<()> {
        self.rename(ORIGINAL, DONE)
    }

    /// Whether the package may hold a user's work: no manager installed it, or it was cloned.
    /// The snapshot decides, since a build can make a `.git`.
    pub fn is_checkout(&self, package: BorrowedFd) -> io::Result<bool> {
        let Some(state) = self.first_of(&[ORIGINAL, MOVING, SPENT])? else { return Ok(true) };
        Ok(!self.is_installed
            || status_of(open_folder(self, state)?, GIT)?.is_some()
            || state == MOVING && status_of(package, GIT)?.is_some())
    }

    /// Does nothing after a commit. Can be cut short at any point, and done again.
    pub fn roll_back(
        &self,
        package: BorrowedFd,
        journal: &Journal,
        own_output: &OpenFiles,
    ) -> io::Result<Kept> {
        let Some(state) = self.first_of(&[ORIGINAL, MOVING])? else { return Ok(Kept::default()) };
        make_writable(package)?;
        let rollback = Rollback {
            scratch: self.as_fd(),
            aside: self.aside(),
            is_checkout: self.is_checkout(package)?,
            is_snapshot_whole: state == ORIGINAL,
            began: journal.began(),
            open_files: own_output.with_all_in(package),
        };
        let snapshot = open_folder(self, state)?;
        let left = rollback.run(snapshot.as_fd(), package)?;
        journal.restore_metadata(snapshot.as_fd(), package)?;
        self.rename(state, DONE)?;
        Ok(self.kept(left))
    }

    /// Cleans up after a run that was killed.
    pub fn recover(self, package: BorrowedFd) -> io::Result<Recovery> {
        let mut rolled_back = None;
        if let Some(state) = self.first_of(&[ORIGINAL, MOVING])? {
            let journal = Journal::read(self.as_fd())?;
            if journal.stash != FolderIdentity::of(&self)? {
                return Err(io::Error::other("it was not made here, but copied or unpacked"));
            }
            if journal.package == FolderIdentity::of(package)? {
                rolled_back = Some(self.roll_back(package, &journal, &OpenFiles::own_output())?);
            } else {
                // Another folder has taken the package's path since.
                self.give_up(state, package)?;
            }
        } else if self.first_of(&[SPENT])?.is_some() {
            self.give_up(SPENT, package)?;
        }
        let is_rolled_back = rolled_back.is_some();
        let kept = rolled_back.unwrap_or_else(|| self.kept(Vec::new()));
        self.remove();
        Ok(Recovery { is_rolled_back, kept })
    }

    /// Disposes of a snapshot that will not be put back. It may have the only copy of some work.
    fn give_up(&self, state: &CStr, package: BorrowedFd) -> io::Result<()> {
        if !self.is_checkout(package)? {
            return self.rename(state, DONE);
        }
        let (folder, name) = self.aside().place(&[], ORIGINAL, "")?;
        Ok(renameat(self, state, folder, &*name)?)
    }

    fn aside(&self) -> Aside<'_> {
        Aside { stash: self.as_fd(), parent: self.parent.as_fd() }
    }

    /// Includes what a killed run set aside and did not get to mention.
    fn kept(&self, left: Vec<PathBuf>) -> Kept {
        Kept { aside: self.aside().name().map(|name| self.path.with_file_name(name)), left }
    }

    pub fn remove(&self) {
        // What this user cannot remove must not stand in the way of the next run.
        if remove_at(self.parent.as_fd(), &self.name).is_err()
            && let Ok(aside) = random_name(PREFIX)
        {
            let _ = renameat(&self.parent, &*self.name, &self.parent, &*aside);
        }
    }

    fn first_of(&self, states: &[&'static CStr]) -> io::Result<Option<&'static CStr>> {
        for &state in states {
            if status_of(self, state)?.is_some() {
                return Ok(Some(state));
            }
        }
        Ok(None)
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
