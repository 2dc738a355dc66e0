//! Calls that open files or change names. Landlock decides them; the broker steps in only for the
//! few things that Landlock cannot grant.

use std::os::fd::OwnedFd;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, RenameFlags, renameat2};
use nix::sys::stat::fstat;
use nix::unistd::linkat;

use super::call::{Call, PathAt};
use super::listener::Reply;
use super::view::Entry;
use super::{Answer, Broker};
use crate::jail::linux::sys;

/// What a call does with a second name for a file.
#[derive(Clone, Copy)]
pub enum Relink {
    Link,
    Rename(RenameFlags),
}

enum FileCall {
    Open { at: PathAt, flags: i32, mode: u32 },
    MakeFolder(PathAt),
    Unlink(PathAt),
    Relink { from: PathAt, to: PathAt, how: Relink },
    Other,
}

fn decode(call: &Call) -> Option<nix::Result<FileCall>> {
    let open = |at: nix::Result<PathAt>, flags, mode| {
        at.map(|at| FileCall::Open { at, flags, mode: call.int(mode) as u32 })
    };
    let relink = |from: nix::Result<PathAt>, to: nix::Result<PathAt>, how| {
        Ok(FileCall::Relink { from: from?, to: to?, how })
    };
    let rename = |flags: i32| Relink::Rename(RenameFlags::from_bits_retain(flags as u32));
    Some(match call.name {
        "open" => open(call.path(0), call.int(1), 2),
        "creat" => open(call.path(0), libc::O_CREAT | libc::O_WRONLY | libc::O_TRUNC, 1),
        "openat" => open(call.path_at(0), call.int(2), 3),
        "mkdir" => call.path(0).map(FileCall::MakeFolder),
        "mkdirat" => call.path_at(0).map(FileCall::MakeFolder),
        "unlink" => call.path(0).map(FileCall::Unlink),
        "unlinkat" => call.path_at(0).map(FileCall::Unlink),
        "link" => relink(call.path(0), call.path(1), Relink::Link),
        "linkat" if call.int(4) == 0 => relink(call.path_at(0), call.path_at(2), Relink::Link),
        "rename" => relink(call.path(0), call.path(1), rename(0)),
        "renameat" => relink(call.path_at(0), call.path_at(2), rename(0)),
        "renameat2" => relink(call.path_at(0), call.path_at(2), rename(call.int(4))),
        "linkat" | "mknod" | "mknodat" => Ok(FileCall::Other),
        _ => return None,
    })
}

impl Broker {
    pub fn file_call(&self, call: &Call) -> Option<Answer> {
        if let Err(error) = self.check_registers(call) {
            return Some(Err(error));
        }
        let answer = match decode(call)? {
            Ok(FileCall::Open { at, flags, mode }) => self.open(call, &at, flags, mode),
            Ok(FileCall::MakeFolder(at)) => self.make_makefile_folder(call, &at),
            Ok(FileCall::Unlink(at)) => self.unlink_shared_memory(call, &at),
            Ok(FileCall::Relink { from, to, how }) => (self
                .relink_shared_memory(call, &from, &to, how))
            .or_else(|| self.relink_across_mounts(call, &from, &to, how)),
            // The kernel has its own error for a path that cannot be read.
            Ok(FileCall::Other) | Err(_) => None,
        };
        Some(answer.unwrap_or(Ok(Reply::Continue)))
    }

    /// Refuses the flags that get round Landlock, whatever the path is.
    fn check_registers(&self, call: &Call) -> nix::Result<()> {
        let (flags, mode) = match call.name {
            "open" => (call.int(1), call.int(2)),
            "openat" => (call.int(2), call.int(3)),
            "creat" | "mknod" => (libc::O_CREAT | libc::O_WRONLY, call.int(1)),
            "mknodat" => (libc::O_CREAT | libc::O_WRONLY, call.int(2)),
            _ => return Ok(()),
        };
        let creates = flags & (libc::O_CREAT | libc::O_TMPFILE & !libc::O_DIRECTORY) != 0;
        match flags & libc::O_ACCMODE {
            _ if flags & libc::O_PATH != 0 => Ok(()),
            // Landlock lets any file be opened for neither reading nor writing, which allows ioctls.
            libc::O_ACCMODE => Err(Errno::EACCES),
            libc::O_RDONLY if flags & libc::O_TRUNC != 0 && self.abi < 3 => Err(Errno::EACCES),
            _ if creates && mode as u32 & (libc::S_ISUID | libc::S_ISGID) != 0 => Err(Errno::EPERM),
            _ => Ok(()),
        }
    }

    fn open(&self, call: &Call, at: &PathAt, flags: i32, mode: u32) -> Option<Answer> {
        if flags & libc::O_PATH != 0 {
            return None;
        }
        let special = self
            .open_shared_memory(call, at, flags, mode)
            .or_else(|| self.open_makefile(call, at, flags));
        if special.is_some() || flags & libc::O_EXCL != 0 {
            return special;
        }
        let file = self.view.find(call, at, flags & libc::O_NOFOLLOW == 0).ok()?;
        let path = self.view.path_of(&file).ok()?;
        if self.may_read(&file, &path) {
            return None;
        }
        self.serve_file(call, &file, &path, flags)
    }

    /// Each writable grant is its own mount, and the kernel refuses to rename or link between mounts.
    fn relink_across_mounts(
        &self,
        call: &Call,
        from: &PathAt,
        to: &PathAt,
        how: Relink,
    ) -> Option<Answer> {
        if !self.view.namespaces {
            return None;
        }
        let (from, to) =
            (self.view.find_entry(call, from).ok()?, self.view.find_entry(call, to).ok()?);
        let is_writable = |entry: &Entry| self.may_write(call, &entry.folder, &entry.folder_path);
        let crosses =
            self.paths.write_root(&from.folder_path)? != self.paths.write_root(&to.folder_path)?;
        if !(crosses && is_writable(&from) && is_writable(&to)) {
            return None;
        }
        let on_host = |entry: Entry| Some(Entry { folder: host_folder(&entry)?, ..entry });
        Some(relink(&on_host(from)?, &on_host(to)?, how))
    }
}

/// The same folder, reached through the host's mounts in place of the jail's.
pub fn host_folder(entry: &Entry) -> Option<OwnedFd> {
    let folder = sys::open_real(AT_FDCWD, &entry.folder_path).ok()?;
    let id = |fd: &OwnedFd| fstat(fd).ok().map(|status| (status.st_dev, status.st_ino));
    (id(&folder)? == id(&entry.folder)?).then_some(folder)
}

/// Neither call follows the names that it is given.
pub fn relink(from: &Entry, to: &Entry, how: Relink) -> Answer {
    let (old, new) = (from.name.as_os_str(), to.name.as_os_str());
    match how {
        Relink::Link => linkat(&from.folder, old, &to.folder, new, AtFlags::empty())?,
        // That would leave a device node behind.
        Relink::Rename(flags) if flags.contains(RenameFlags::RENAME_WHITEOUT) => {
            return Err(Errno::EPERM);
        }
        Relink::Rename(flags) => renameat2(&from.folder, old, &to.folder, new, flags)?,
    }
    Ok(Reply::DONE)
}
