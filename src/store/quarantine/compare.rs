//! Compares what a package holds with its snapshot.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use nix::fcntl::readlinkat;
use nix::sys::stat::FileStat;
use nix::sys::time::TimeSpec;

use crate::store::copy::{SET_ID, times_of};
use crate::store::cursor::id_of;
use crate::store::sys;
use crate::store::walk::{
    Descent, Kind, Visitor, kind_of, mode_of, open_file, open_folder, status_of, walk,
};

/// One name, as it is in the snapshot (`old`) and in the package (`new`).
pub struct Pair<'a> {
    pub name: &'a CStr,
    pub old_folder: BorrowedFd<'a>,
    pub old: &'a FileStat,
    pub new_folder: BorrowedFd<'a>,
    pub new: &'a FileStat,
}

/// When anything about a file last changed. No process can set this time.
pub fn change_time(status: &FileStat) -> TimeSpec {
    TimeSpec::new(status.st_ctime, status.st_ctime_nsec)
}

impl Pair<'_> {
    /// For anything but two folders. `began` is when the snapshot was started.
    pub fn is_unchanged(&self, began: TimeSpec) -> io::Result<bool> {
        let Self { name, old, new, .. } = *self;
        if id_of(old) == id_of(new) {
            return Ok(true);
        }
        if !self.has_same_content()? || mode_of(old) - SET_ID != mode_of(new) - SET_ID {
            return Ok(false);
        }
        let has_same_time = times_of(old)[1] == times_of(new)[1];
        if kind_of(new) != Kind::File {
            // A named pipe's time moves whenever someone writes to it.
            return Ok(has_same_time || kind_of(new) == Kind::Fifo);
        }
        // A copy may lack the owner, set-ID bits or attributes, so those count only after a change.
        let ownership = |it: &FileStat| (it.st_mode, it.st_uid, it.st_gid);
        let attributes = |folder| open_file(folder, name).map(sys::attributes);
        Ok(has_same_time
            && (change_time(new) < began
                // All names of one file are put back, so that they are one file again.
                || old.st_nlink == 1
                    && ownership(old) == ownership(new)
                    && attributes(self.old_folder)? == attributes(self.new_folder)?))
    }

    fn has_same_content(&self) -> io::Result<bool> {
        let Self { name, old, new, .. } = *self;
        Ok(match kind_of(new) {
            kind if kind != kind_of(old) => false,
            Kind::File => old.st_size == new.st_size && self.has_only_grown()?,
            Kind::Link => readlinkat(self.old_folder, name)? == readlinkat(self.new_folder, name)?,
            _ => true,
        })
    }

    /// Whether the new file starts with all of the old one.
    pub fn has_only_grown(&self) -> io::Result<bool> {
        if kind_of(self.old) != Kind::File {
            return Ok(false);
        }
        match open_file(self.new_folder, self.name) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(false),
            new => starts_with(new?, open_file(self.old_folder, self.name)?),
        }
    }

    /// Whether the old one, a file or a whole tree, holds all that the new one does.
    pub fn has_nothing_new(&self) -> io::Result<bool> {
        if (kind_of(self.old), kind_of(self.new)) != (Kind::Folder, Kind::Folder) {
            return self.has_same_content();
        }
        let old = Descent::from(open_folder(self.old_folder, self.name)?)?;
        let mut search = SearchForNew { old, is_found: false };
        walk(open_folder(self.new_folder, self.name)?, &mut search)?;
        Ok(!search.is_found)
    }
}

pub fn starts_with(whole: File, start: File) -> io::Result<bool> {
    let [mut whole, mut start] = [whole, start].map(|it| BufReader::with_capacity(64 << 10, it));
    loop {
        let (found, wanted) = (whole.fill_buf()?, start.fill_buf()?);
        let length = found.len().min(wanted.len());
        if length == 0 || found[..length] != wanted[..length] {
            return Ok(wanted.is_empty());
        }
        whole.consume(length);
        start.consume(length);
    }
}

struct SearchForNew {
    old: Descent,
    is_found: bool,
}

impl Visitor for SearchForNew {
    fn visit(&mut self, new_folder: BorrowedFd, name: &CStr, new: &FileStat) -> io::Result<bool> {
        // A snapshot has no sockets, such as that of git's file monitor.
        if self.is_found || kind_of(new) == Kind::Socket {
            return Ok(false);
        }
        let old_folder = self.old.as_fd();
        self.is_found = match &status_of(old_folder, name)? {
            Some(old) => !Pair { name, old_folder, old, new_folder, new }.has_same_content()?,
            None => true,
        };
        let descends = !self.is_found && kind_of(new) == Kind::Folder;
        if descends {
            self.old.down(name)?;
        }
        Ok(descends)
    }

    fn leave(&mut self, _left: BorrowedFd, _status: &FileStat) -> io::Result<()> {
        self.old.up().map(drop)
    }
}
