//! Calls that open files or change names. Landlock decides them; the broker steps in only for the
//! few things that Landlock cannot grant, and otherwise watches.

use std::os::fd::OwnedFd;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, RenameFlags, renameat2};
use nix::sys::stat::fstat;
use nix::unistd::linkat;

use super::call::{Call, PathAt};
use super::listener::Reply;
use super::shared_memory::open_regular;
use super::view::Entry;
use super::watch::NameChange;
use super::{Answer, Broker};
use crate::jail::DenialKind;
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
    Name(PathAt, NameChange),
    Execute(PathAt),
    Probe(PathAt),
    ReadLink(PathAt),
}

fn decode(call: &Call) -> Option<nix::Result<FileCall>> {
    let open = |at: nix::Result<PathAt>, flags, mode| {
        at.map(|at| FileCall::Open { at, flags, mode: call.int(mode) as u32 })
    };
    let relink = |from: nix::Result<PathAt>, to: nix::Result<PathAt>, how| {
        Ok(FileCall::Relink { from: from?, to: to?, how })
    };
    let rename = |flags: i32| Relink::Rename(RenameFlags::from_bits_retain(flags as u32));
    let add = |at: nix::Result<PathAt>| at.map(|at| FileCall::Name(at, NameChange::Add));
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
        "linkat" => add(call.path_at(2)),
        "mknod" => add(call.path(0)),
        "mknodat" => add(call.path_at(0)),
        "symlink" => add(call.path(1)),
        "symlinkat" => add(call.path_at(1)),
        "rmdir" => call.path(0).map(|at| FileCall::Name(at, NameChange::Remove)),
        "execve" => call.path(0).map(FileCall::Execute),
        "execveat" => call.path_at(0).map(FileCall::Execute),
        "stat" | "lstat" | "access" | "chdir" => call.path(0).map(FileCall::Probe),
        "newfstatat" | "fstatat" | "statx" | "faccessat" | "faccessat2" => {
            call.path_at(0).map(FileCall::Probe)
        }
        "readlink" => call.path(0).map(FileCall::ReadLink),
        "readlinkat" => call.path_at(0).map(FileCall::ReadLink),
        _ => return None,
    })
}

impl Broker {
    pub fn file_call(&self, call: &Call) -> Option<Answer> {
        if let Err(error) = self.check_registers(call) {
            return Some(Err(error));
        }
        let answer = match decode(call)? {
            Ok(file_call) => self.step_in(call, file_call),
            Err(error) if mode_has_set_id_bits(call) => Some(Err(error)),
            // The kernel has its own error for a path that cannot be read.
            Err(_) => None,
        };
        Some(answer.unwrap_or(Ok(Reply::Continue)))
    }

    fn step_in(&self, call: &Call, file_call: FileCall) -> Option<Answer> {
        let watch = |at: &PathAt, change| self.watch_name(call, at, change);
        match &file_call {
            FileCall::Open { at, flags, .. } => {
                self.note_input(call, at, flags & libc::O_PATH == 0)
            }
            FileCall::Execute(at) => self.note_program(call, at),
            FileCall::Probe(at) | FileCall::ReadLink(at) => self.note_input(call, at, false),
            _ => {}
        }
        match file_call {
            FileCall::ReadLink(_) => None,
            FileCall::Open { at, flags, mode } => self.open(call, &at, flags, mode),
            FileCall::MakeFolder(at) => self
                .make_makefile_folder(call, &at)
                .inspect(|_| self.note_made(call, &at))
                .or_else(|| watch(&at, NameChange::AddFolder)),
            FileCall::Unlink(at) => {
                self.unlink_shared_memory(call, &at).or_else(|| watch(&at, NameChange::Remove))
            }
            FileCall::Relink { from, to, how } => (self
                .relink_shared_memory(call, &from, &to, how))
            .or_else(|| self.relink_across_mounts(call, &from, &to, how))
            .or_else(|| match how {
                // A link from a read-only file fails as one across file systems does, and is copied.
                Relink::Link => watch(&to, NameChange::Add),
                Relink::Rename(_) => {
                    watch(&from, NameChange::Remove).or(watch(&to, NameChange::Replace))
                }
            }),
            FileCall::Name(at, change) => watch(&at, change),
            FileCall::Execute(at) => {
                self.watch_execution(call, &at);
                None
            }
            FileCall::Probe(at) => {
                self.watch_probe(call, &at);
                None
            }
        }
    }

    /// Refuses the flags that get round Landlock, whatever the path is.
    fn check_registers(&self, call: &Call) -> nix::Result<()> {
        let flags = match call.name {
            "open" => call.int(1),
            "openat" => call.int(2),
            "mknod" if has_set_id_bits(call.int(1)) => return Err(Errno::EPERM),
            "mknodat" if has_set_id_bits(call.int(2)) => return Err(Errno::EPERM),
            _ => return Ok(()),
        };
        match flags & libc::O_ACCMODE {
            _ if flags & libc::O_PATH != 0 => Ok(()),
            // Landlock lets any file be opened for neither reading nor writing, which allows ioctls.
            libc::O_ACCMODE => Err(Errno::EACCES),
            libc::O_RDONLY if flags & libc::O_TRUNC != 0 && self.abi < 3 => Err(Errno::EACCES),
            _ => Ok(()),
        }
    }

    /// A set-ID file would lend this user's rights to whoever runs it, so the bits are left off.
    fn create_without_set_id(&self, call: &Call, at: &PathAt, flags: i32, mode: u32) -> Answer {
        let entry = self.view.find_entry(call, at)?;
        if !self.may_write(call, &entry.folder, &entry.folder_path) {
            self.watch_name(call, at, NameChange::AddOrOpen);
            return Err(Errno::EACCES);
        }
        if flags & libc::O_CREAT == 0 {
            Err(Errno::EOPNOTSUPP)
        } else {
            open_regular(&entry, flags, mode)
        }
    }

    fn open(&self, call: &Call, at: &PathAt, flags: i32, mode: u32) -> Option<Answer> {
        if flags & libc::O_PATH != 0 {
            self.watch_probe(call, at);
            return None;
        }
        let special = self
            .open_shared_memory(call, at, flags, mode)
            .or_else(|| self.open_makefile(call, at, flags).inspect(|_| self.note_made(call, at)))
            .or_else(|| self.open_resolver_settings(at, flags));
        if special.is_some() {
            return special;
        }
        let (creates, is_unnamed) =
            (flags & libc::O_CREAT != 0, flags & libc::O_TMPFILE == libc::O_TMPFILE);
        if mode_has_set_id_bits(call) {
            return Some(self.create_without_set_id(call, at, flags, mode));
        }
        if is_unnamed && let Some(answer) = self.open_unnamed_in_tmp(call, at, flags) {
            return Some(answer);
        }
        if creates && flags & libc::O_EXCL != 0 {
            return self.watch_name(call, at, NameChange::Add);
        }
        let only_reads = flags & (libc::O_ACCMODE | libc::O_TRUNC) == libc::O_RDONLY;
        let kind = if only_reads { DenialKind::Read } else { DenialKind::Write };
        match self.view.find(call, at, flags & libc::O_NOFOLLOW == 0) {
            Ok(file) => {
                let path = self.view.path_of(&file).ok()?;
                let served = if self.may_read(&file, &path) {
                    self.serve_listing(call, &file, &path, flags)
                } else {
                    self.serve_file(call, &file, &path, flags)
                };
                if served.is_none() {
                    self.watch_use(call, &file, &path, kind);
                }
                served
            }
            Err(_) if creates => self.watch_name(call, at, NameChange::AddOrOpen),
            Err(miss) => {
                self.missed(kind, &miss);
                None
            }
        }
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

fn mode_has_set_id_bits(call: &Call) -> bool {
    let (flags, mode) = match call.name {
        "open" => (call.int(1), call.int(2)),
        "openat" => (call.int(2), call.int(3)),
        "creat" => (libc::O_CREAT, call.int(1)),
        _ => return false,
    };
    flags & (libc::O_CREAT | libc::O_TMPFILE & !libc::O_DIRECTORY) != 0 && has_set_id_bits(mode)
}

fn has_set_id_bits(mode: i32) -> bool {
    mode as u32 & (libc::S_ISUID | libc::S_ISGID) != 0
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
        Relink::Rename(flags) => renameat2(&from.folder, old, &to.folder, new, flags)?,
    }
    Ok(Reply::DONE)
}
