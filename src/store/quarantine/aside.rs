//! The folder beside the stash that receives what a rollback must not delete, at the paths that it
//! had in the package. It is made when first needed, and nothing in it is ever replaced.

use std::ffi::{CStr, CString, OsString};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::fcntl::readlinkat;
use nix::unistd::symlinkat;

use crate::store::copy::make_folder;
use crate::store::walk::{Kind, c_name, kind_of, open_folder, status_of};
use crate::store::{is_random_name, random_name};

const PREFIX: &str = "buildjail-unfinished-";
/// A link in the stash that holds the folder's name, for a run that finishes a killed rollback.
const RECORD: &CStr = c"aside";
/// Longer names are cut, so that a suffix fits within the file system's limit.
const LONGEST_STEM: usize = 230;

#[derive(Clone, Copy)]
pub struct Aside<'a> {
    pub stash: BorrowedFd<'a>,
    /// The folder that holds the stash.
    pub parent: BorrowedFd<'a>,
}

impl Aside<'_> {
    /// `None` until the folder has been made.
    pub fn name(&self) -> Option<OsString> {
        let name = self.recorded_name()?;
        status_of(self.parent, &c_name(&name).ok()?).ok()?.map(|_| name)
    }

    /// The counterpart of the package's folder at `path`, and a free name in it: `name` and
    /// `suffix`, with a number if an interrupted rollback has used that.
    pub fn place(
        &self,
        path: &[CString],
        name: &CStr,
        suffix: &str,
    ) -> io::Result<(OwnedFd, CString)> {
        let mut folder = self.open()?;
        for step in path {
            let step = first_name(folder.as_fd(), step, "", |kind| kind == Kind::Folder)?;
            folder = enter(folder.as_fd(), &step)?;
        }
        let name = first_name(folder.as_fd(), name, suffix, |_| false)?;
        Ok((folder, name))
    }

    fn open(&self) -> io::Result<OwnedFd> {
        let name = match self.recorded_name() {
            Some(name) => name,
            None => {
                let name = random_name(PREFIX)?;
                symlinkat(&*name, self.stash, RECORD)?;
                name.into()
            }
        };
        enter(self.parent, &c_name(name)?)
    }

    fn recorded_name(&self) -> Option<OsString> {
        readlinkat(self.stash, RECORD).ok().filter(|name| is_random_name(name, PREFIX))
    }
}

fn enter(parent: BorrowedFd, name: &CStr) -> io::Result<OwnedFd> {
    match status_of(parent, name)? {
        Some(_) => open_folder(parent, name),
        None => make_folder(parent, name),
    }
}

/// The first numbered form of a name that is free, or that names something which `will_do`.
fn first_name(
    folder: BorrowedFd,
    name: &CStr,
    suffix: &str,
    will_do: fn(Kind) -> bool,
) -> io::Result<CString> {
    let stem = &name.to_bytes()[..name.count_bytes().min(LONGEST_STEM)];
    let with = |suffix: &str| CString::new([stem, suffix.as_bytes()].concat());
    let mut candidate = if suffix.is_empty() { name.into() } else { with(suffix)? };
    let mut number = 1;
    while status_of(folder, &candidate)?.is_some_and(|status| !will_do(kind_of(&status))) {
        number += 1;
        candidate = with(&format!("{suffix}.{number}"))?;
    }
    Ok(candidate)
}
