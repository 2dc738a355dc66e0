//! Works out what a build changed in its package, and makes the same changes again.

use std::collections::HashMap;
use std::ffi::{CStr, CString, OsStr};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::fcntl::readlinkat;
use nix::sys::stat::{FileStat, Mode, fchmod, fstat, futimens, mkdirat};
use nix::sys::time::TimeSpec;
use nix::unistd::symlinkat;

use super::entry::{Change, NewFile, pack};
use super::writes::{Write, Writes};
use crate::store::copy::{LinkGroups, SET_ID, times_of};
use crate::store::moves::make_writable;
use crate::store::quarantine::{OpenFiles, Quarantine, starts_with};
use crate::store::remove::remove_at;
use crate::store::walk::{
    Descent, Kind, Names, Visitor, create_file, kind_of, mode_of, open_file, open_folder,
    status_of, walk,
};

/// Returns the packed changes, having written the new files' content to `contents`. It fails for a
/// change that `writes` does not explain. A jail that does not watch has none.
pub fn record(
    quarantine: &Quarantine,
    (path, mode): (&Path, u16),
    writes: Option<&Writes>,
    contents: impl io::Write,
) -> io::Result<Vec<u8>> {
    let mut comparison = Comparison {
        old: Descent::from(quarantine.original()?)?,
        entered: Vec::new(),
        path: path.into(),
        writes,
        began: quarantine.began(),
        own_output: quarantine.own_output().clone(),
        open_files: quarantine.own_output().with_all_in(quarantine.package()),
        link_groups: HashMap::new(),
        changes: Vec::new(),
        contents,
    };
    let package = quarantine.package();
    comparison.note_removals(package)?;
    walk(package, &mut comparison)?;
    let new_mode = plain_mode(&fstat(package)?);
    if new_mode != mode {
        comparison.require(Write::Metadata, c".", None)?;
    }
    comparison.add(&Change::Leave(new_mode))?;
    Ok(comparison.changes)
}

#[allow(clippy::unnecessary_cast, reason = "a mode's type differs between platforms")]
pub fn plain_mode(status: &FileStat) -> u16 {
    (mode_of(status) - SET_ID).bits() as u16
}

struct Entered {
    /// The folder's mode before the build, if it was there.
    old_mode: Option<u16>,
    /// Where its `Enter` is among the changes.
    span: std::ops::Range<usize>,
}

struct Comparison<'a, W> {
    /// The deepest folder on the walk's way that the original has too.
    old: Descent,
    entered: Vec<Entered>,
    /// Of the folder that the walk is in.
    path: PathBuf,
    writes: Option<&'a Writes>,
    began: TimeSpec,
    own_output: OpenFiles,
    open_files: OpenFiles,
    /// By inode, the files with several names that have been stored.
    link_groups: HashMap<u64, u64>,
    changes: Vec<u8>,
    contents: W,
}

impl<W: io::Write> Comparison<'_, W> {
    fn add(&mut self, change: &Change) -> io::Result<()> {
        pack(change, &mut self.changes)
    }

    fn path_of(&self, name: &CStr) -> PathBuf {
        self.path.join(OsStr::from_bytes(name.to_bytes()))
    }

    fn require(&self, change: Write, name: &CStr, status: Option<&FileStat>) -> io::Result<()> {
        match self.writes.is_none_or(|it| it.explains(change, &self.path_of(name), status)) {
            true => Ok(()),
            false => Err(io::Error::other("something other than the build changed it")),
        }
    }

    fn note_removals(&mut self, new: BorrowedFd) -> io::Result<()> {
        for name in Names::of(&self.old)? {
            if status_of(new, &name)?.is_none() {
                self.require(Write::Content, &name, None).map_err(|why| {
                    io::Error::other(format!("{}: {why}", name.to_string_lossy()))
                })?;
                self.add(&Change::Remove(name.to_bytes()))?;
            }
        }
        Ok(())
    }

    /// `old` is of the same kind as `new`.
    fn difference(
        &self,
        folder: BorrowedFd,
        name: &CStr,
        new: &FileStat,
        old: Option<&FileStat>,
    ) -> io::Result<Option<Write>> {
        let Some(old) = old else { return Ok(Some(Write::Content)) };
        let has_same_content = match kind_of(new) {
            Kind::Link => readlinkat(folder, name)? == readlinkat(&self.old, name)?,
            Kind::File if new.st_size != old.st_size => false,
            Kind::File => starts_with(open_file(folder, name)?, open_file(&self.old, name)?)?,
            _ => true,
        };
        let is_touched = kind_of(new) == Kind::File && times_of(new)[1] != times_of(old)[1];
        Ok(match has_same_content {
            true => (is_touched || plain_mode(new) != plain_mode(old)).then_some(Write::Metadata),
            false => Some(Write::Content),
        })
    }

    fn add_file(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<()> {
        let groups = self.link_groups.len();
        let link_group = (status.st_nlink > 1)
            .then(|| *self.link_groups.entry(status.st_ino).or_insert(groups as u64));
        let size = match link_group {
            Some(group) if group < groups as u64 => 0,
            _ => io::copy(&mut open_file(folder, name)?, &mut self.contents)?,
        };
        let modified = Some(times_of(status)[1]).filter(|modified| *modified < self.began);
        let modified = modified.map(|time| (time.tv_sec(), time.tv_nsec() as u32));
        let file = NewFile { mode: plain_mode(status), size, link_group, modified };
        self.add(&Change::File(name.to_bytes(), file))
    }
}

impl<W: io::Write> Visitor for Comparison<'_, W> {
    fn visit(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<bool> {
        // A log is no output of the build, and a replay must not replace its own.
        if self.own_output.contains(status) {
            return Ok(false);
        }
        let is_in_new_folder = self.entered.last().is_some_and(|it| it.old_mode.is_none());
        let old = if is_in_new_folder { None } else { status_of(&self.old, name)? };
        let old = old.filter(|old| kind_of(old) == kind_of(status));
        let difference = self.difference(folder, name, status, old.as_ref())?;
        difference.map_or(Ok(()), |change| self.require(change, name, Some(status)))?;
        match (kind_of(status), difference) {
            (Kind::Folder, _) => {
                self.path = self.path_of(name);
                let start = self.changes.len();
                self.add(&Change::Enter(name.to_bytes()))?;
                let span = start..self.changes.len();
                self.entered.push(Entered { old_mode: old.as_ref().map(plain_mode), span });
                if old.is_some() {
                    self.old.down(name)?;
                    self.note_removals(open_folder(folder, name)?.as_fd())?;
                }
                return Ok(true);
            }
            // All names of one file are stored, so that they come back as one file.
            (Kind::File, None) if status.st_nlink > 1 => self.add_file(folder, name, status)?,
            (_, None) => {}
            _ if self.open_files.contains(status) => {
                return Err(io::Error::other("another process is writing it"));
            }
            (Kind::File, _) => self.add_file(folder, name, status)?,
            (Kind::Link, _) => {
                let target = readlinkat(folder, name)?;
                self.add(&Change::Link(name.to_bytes(), target.as_encoded_bytes()))?;
            }
            _ => return Err(io::Error::other("the build left a pipe or a socket")),
        }
        Ok(false)
    }

    fn leave(&mut self, _left: BorrowedFd, status: &FileStat) -> io::Result<()> {
        let Some(Entered { old_mode, span }) = self.entered.pop() else { return Ok(()) };
        self.path.pop();
        if old_mode.is_some() {
            self.old.up()?;
        }
        if old_mode == Some(plain_mode(status)) && span.end == self.changes.len() {
            self.changes.truncate(span.start);
            return Ok(());
        }
        self.add(&Change::Leave(plain_mode(status)))
    }
}

/// Never writes into a file that is there, which may be a link to the original.
pub fn replay<'a>(
    quarantine: &Quarantine,
    changes: impl Iterator<Item = Change<'a>>,
    contents: &File,
) -> io::Result<()> {
    let groups = LinkGroups::new(quarantine.scratch())?;
    // One time for all, so that make finds nothing out of date.
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(quarantine.began(), TimeSpec::from);
    let (mut here, mut depth) = (Descent::from(quarantine.package())?, 0);
    make_writable(here.as_fd())?;
    let clear_name = |here: &Descent, name: &[u8]| {
        let name = CString::new(name)?;
        remove_at(here.as_fd(), &name).map(|()| name)
    };
    for change in changes {
        match change {
            Change::Remove(name) => _ = clear_name(&here, name)?,
            Change::Link(name, target) => symlinkat(target, &here, &*clear_name(&here, name)?)?,
            Change::Enter(name) => {
                let folder = CString::new(name)?;
                if status_of(&here, &folder)?.is_none_or(|it| kind_of(&it) != Kind::Folder) {
                    mkdirat(&here, &*clear_name(&here, name)?, Mode::S_IRWXU)?;
                }
                here.down(&folder)?;
                make_writable(here.as_fd())?;
                depth += 1;
            }
            Change::Leave(mode) if depth == 0 => set_folder_mode(here.as_fd(), mode)?,
            Change::Leave(mode) => {
                set_folder_mode(here.up()?.as_fd(), mode)?;
                depth -= 1;
            }
            Change::File(name, new) => {
                let name = clear_name(&here, name)?;
                groups.link_or_make(new.link_group, (here.as_fd(), &name), || {
                    let mut file = create_file(&here, &name)?;
                    if io::copy(&mut contents.take(new.size), &mut file)? < new.size {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                    fchmod(&file, as_mode(new.mode))?;
                    let time = new.modified.map_or(now, |(s, ns)| TimeSpec::new(s, ns.into()));
                    Ok(futimens(&file, &now, &time)?)
                })?;
            }
        }
    }
    Ok(())
}

fn as_mode(bits: u16) -> Mode {
    Mode::from_bits_truncate(bits as libc::mode_t)
}

/// Keeps a set-group-ID bit that the folder has inherited from its parent.
fn set_folder_mode(folder: BorrowedFd, mode: u16) -> io::Result<()> {
    let present = mode_of(&fstat(folder)?);
    let wanted = as_mode(mode) | (present & Mode::S_ISGID);
    if wanted != present {
        fchmod(folder, wanted)?;
    }
    Ok(())
}
