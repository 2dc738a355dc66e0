//! Changes of mode, owner, times, size, extended attributes and inode flags: inside writable paths only.

use std::ffi::CString;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::stat::{FchmodatFlags, Mode, fchmodat, fstat};
use nix::sys::time::TimeSpec;
use nix::unistd::{Gid, Uid, fchownat, geteuid, truncate};

use super::call::{Call, PathAt};
use super::listener::Reply;
use super::view::{Miss, own_path};
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::jail::linux::seccomp::FS_IOC_FSSETXATTR;
use crate::jail::linux::sys;

const XATTR_SIZE_MAX: usize = 65536;
const PAGE: usize = 4096;

/// How a call names its file.
#[derive(Clone, Copy)]
enum Naming {
    /// By the descriptor in the first argument.
    Descriptor,
    /// By the path in the first argument, with these `AT_*` flags.
    Path(i32),
    /// By a descriptor and a path, with these `AT_*` flags.
    At(i32),
}

enum Change {
    Mode(u32),
    Owner(u32, u32),
    Times([TimeSpec; 2]),
    Size(i64),
    SetAttribute { name: CString, value: Vec<u8>, flags: i32 },
    RemoveAttribute(CString),
    FlagsByIoctl { request: u32, value: Vec<u8> },
    FlagsByPath(Vec<u8>),
}

fn decode(call: &Call) -> Option<(Naming, nix::Result<Change>)> {
    use Naming::{At, Descriptor, Path};
    let word = |index: usize| call.arguments[index];
    let (followed, unfollowed) = (Path(0), Path(libc::AT_SYMLINK_NOFOLLOW));
    let mode = |index| Ok(Change::Mode(word(index) as u32));
    let owner = |index| Ok(Change::Owner(word(index) as u32, word(index + 1) as u32));
    let set = || set_attribute(call, 1, word(2), word(3), call.int(4));
    let remove = |index| attribute_name(call, index).map(Change::RemoveAttribute);
    let at_or_descriptor = |flags| if word(1) == 0 { Descriptor } else { At(flags) };
    Some(match call.name {
        "chmod" => (followed, mode(1)),
        "fchmod" => (Descriptor, mode(1)),
        "fchmodat" => (At(0), mode(2)),
        "fchmodat2" => (At(call.int(3)), mode(2)),
        "chown" => (followed, owner(1)),
        "lchown" => (unfollowed, owner(1)),
        "fchown" => (Descriptor, owner(1)),
        "fchownat" => (At(call.int(4)), owner(2)),
        "utime" => (followed, times(call, word(1), None)),
        "utimes" => (followed, times(call, word(1), Some(1000))),
        "futimesat" => (at_or_descriptor(0), times(call, word(2), Some(1000))),
        "utimensat" => (at_or_descriptor(call.int(3)), times(call, word(2), Some(1))),
        "truncate" => (followed, Ok(Change::Size(word(1) as i64))),
        "setxattr" => (followed, set()),
        "lsetxattr" => (unfollowed, set()),
        "fsetxattr" => (Descriptor, set()),
        "setxattrat" => (At(call.int(2)), set_attribute_from_structure(call)),
        "removexattr" => (followed, remove(1)),
        "lremovexattr" => (unfollowed, remove(1)),
        "fremovexattr" => (Descriptor, remove(1)),
        "removexattrat" => (At(call.int(2)), remove(3)),
        "file_setattr" => (
            At(call.int(4)),
            call.bytes(word(2), word(3), PAGE, Errno::E2BIG).map(Change::FlagsByPath),
        ),
        "ioctl" => {
            let request = word(1) as u32;
            let length = if request == FS_IOC_FSSETXATTR { 28 } else { 4 };
            let value = call.bytes(word(2), length, PAGE, Errno::EINVAL);
            (Descriptor, value.map(|value| Change::FlagsByIoctl { request, value }))
        }
        _ => return None,
    })
}

/// `nanoseconds` is the unit of each time's second field; `utime` has no such field.
fn times(call: &Call, address: u64, nanoseconds: Option<i64>) -> nix::Result<Change> {
    let time = |seconds: u64, fraction: u64| {
        TimeSpec::new(seconds as i64, (fraction as i64).saturating_mul(nanoseconds.unwrap_or(0)))
    };
    Ok(Change::Times(match nanoseconds {
        _ if address == 0 => [TimeSpec::UTIME_NOW; 2],
        None => call.words::<2>(address)?.map(|seconds| time(seconds, 0)),
        Some(_) => call.words(address).map(|[a, b, c, d]| [time(a, b), time(c, d)])?,
    }))
}

fn attribute_name(call: &Call, index: usize) -> nix::Result<CString> {
    CString::new(call.path(index)?.path.into_os_string().into_vec()).map_err(|_| Errno::EINVAL)
}

fn set_attribute(
    call: &Call,
    name: usize,
    value: u64,
    length: u64,
    flags: i32,
) -> nix::Result<Change> {
    let name = attribute_name(call, name)?;
    Ok(Change::SetAttribute {
        name,
        value: call.bytes(value, length, XATTR_SIZE_MAX, Errno::E2BIG)?,
        flags,
    })
}

fn set_attribute_from_structure(call: &Call) -> nix::Result<Change> {
    if call.arguments[5] < 16 {
        return Err(Errno::EINVAL);
    }
    let [value, length_and_flags] = call.words(call.arguments[4])?;
    set_attribute(call, 3, value, length_and_flags & 0xffff_ffff, (length_and_flags >> 32) as i32)
}

impl Broker {
    pub fn metadata_call(&mut self, call: &Call) -> Option<Answer> {
        let (naming, change) = decode(call)?;
        Some(change.and_then(|change| self.change(call, naming, &change)).map(|()| Reply::DONE))
    }

    fn change(&mut self, call: &Call, naming: Naming, change: &Change) -> nix::Result<()> {
        if let Naming::Descriptor = naming
            && let Some(file) = self.recent_file(call, call.int(0))
        {
            return self.apply(file, change);
        }
        let kind = if matches!(change, Change::Size(_)) {
            DenialKind::Write
        } else {
            DenialKind::Metadata
        };
        let file = self.named_file(call, naming).map_err(|miss| self.missed(kind, &miss))?;
        let path = self.view.path_of(&file)?;
        if self.may_write(call, &file, &path) || is_anonymous(&file, &path) {
            let result = self.apply(&file, change);
            self.recent.remember_file(file);
            return result;
        }
        match change {
            // `touch /dev/null` is how some makefiles do nothing.
            Change::Times(_) if path == Path::new("/dev/null") => Ok(()),
            Change::Size(_) => Err(self.deny(kind, path, Errno::EACCES)),
            _ => Err(self.deny(kind, path, Errno::EPERM)),
        }
    }

    fn named_file(&self, call: &Call, naming: Naming) -> Result<OwnedFd, Miss> {
        let (at, flags) = match naming {
            Naming::Descriptor if call.int(0) < 0 => return Err(Errno::EBADF.into()),
            Naming::Descriptor => return Ok(self.view.descriptor(call, call.int(0))?),
            Naming::Path(flags) => (call.path(0)?, flags),
            // The newest calls take a null path for an empty one.
            Naming::At(flags) if flags & libc::AT_EMPTY_PATH != 0 && call.arguments[1] == 0 => {
                (PathAt { base: call.int(0), path: "".into() }, flags)
            }
            Naming::At(flags) => (call.path_at(0)?, flags),
        };
        if flags & !(libc::AT_SYMLINK_NOFOLLOW | libc::AT_EMPTY_PATH) != 0 {
            return Err(Errno::EINVAL.into());
        }
        if flags & libc::AT_EMPTY_PATH != 0 && at.path.as_os_str().is_empty() {
            return Ok(self.view.descriptor(call, at.base)?);
        }
        self.view.find(call, &at, flags & libc::AT_SYMLINK_NOFOLLOW == 0)
    }

    /// A link in `/proc/self/fd` leads to exactly the handle's file, even where that is a symlink.
    fn apply(&self, file: &OwnedFd, change: &Change) -> nix::Result<()> {
        let path = || CString::new(own_path(file)).map_err(|_| Errno::EINVAL);
        match change {
            Change::Mode(mode) => {
                let mode = match sys::file_type(file)? {
                    libc::S_IFLNK => return Err(Errno::EOPNOTSUPP),
                    libc::S_IFDIR => *mode,
                    // Such a file would lend this user's rights to whoever runs it.
                    _ => mode & !(libc::S_ISUID | libc::S_ISGID),
                };
                let (call, fd) = (syscalls::Sysno::fchmodat2.id().into(), file.as_raw_fd());
                // SAFETY: the one pointer is to a C string.
                let quick = check(unsafe {
                    libc::syscall(call, fd, c"".as_ptr(), mode, libc::AT_EMPTY_PATH)
                } as i32);
                // That call came with Linux 6.6, and a container's filter may be older still.
                quick.or_else(|_| {
                    let mode = Mode::from_bits_truncate(mode);
                    fchmodat(AT_FDCWD, &*path()?, mode, FchmodatFlags::FollowSymlink)
                })
            }
            Change::Owner(user, group) => {
                let (user, group) = (Some(Uid::from_raw(*user)), Some(Gid::from_raw(*group)));
                match fchownat(file, "", user, group, AtFlags::AT_EMPTY_PATH) {
                    // As root, tar and cp count on giving files away. The files stay root's.
                    Err(Errno::EPERM | Errno::EINVAL) if geteuid().is_root() => Ok(()),
                    result => result,
                }
            }
            Change::Times(times) => {
                let times = times.map(|time| *time.as_ref());
                // SAFETY: a C string and two times.
                check(unsafe {
                    libc::utimensat(
                        file.as_raw_fd(),
                        c"".as_ptr(),
                        times.as_ptr(),
                        libc::AT_EMPTY_PATH,
                    )
                })
            }
            Change::Size(length)
                if self.limits.file_size.is_some_and(|most| *length > most as i64) =>
            {
                self.reached.add(crate::profile::Limit::FileSize);
                Err(Errno::EFBIG)
            }
            Change::Size(length) => truncate(&*path()?, *length),
            Change::SetAttribute { name, value, flags } => {
                let (path, bytes) = (path()?, value.as_ptr().cast());
                // SAFETY: two C strings, and a buffer with its length.
                check(unsafe {
                    libc::setxattr(path.as_ptr(), name.as_ptr(), bytes, value.len(), *flags)
                })
            }
            Change::RemoveAttribute(name) => {
                let path = path()?;
                // SAFETY: two C strings.
                check(unsafe { libc::removexattr(path.as_ptr(), name.as_ptr()) })
            }
            Change::FlagsByPath(value) => {
                let (path, call) = (path()?, syscalls::Sysno::file_setattr.id().into());
                // SAFETY: a C string, and a buffer with its length.
                check(unsafe {
                    libc::syscall(
                        call,
                        libc::AT_FDCWD,
                        path.as_ptr(),
                        value.as_ptr(),
                        value.len(),
                        0,
                    )
                } as i32)
            }
            Change::FlagsByIoctl { request, value } => {
                if !matches!(sys::file_type(file)?, libc::S_IFREG | libc::S_IFDIR) {
                    return Err(Errno::ENOTTY);
                }
                let open = self.view.reopen(file, OFlag::O_RDONLY)?;
                // SAFETY: the filter sends only two requests here, and `value` has the length for its own.
                check(unsafe { libc::ioctl(open.as_raw_fd(), *request as _, value.as_ptr()) })
            }
        }
    }
}

fn check(result: i32) -> nix::Result<()> {
    Errno::result(result).map(drop)
}

/// Pipes, sockets and memory files are in no folder, and only their holders can see a change.
pub fn is_anonymous(file: &OwnedFd, path: &Path) -> bool {
    let name = path.as_os_str().as_bytes();
    name.starts_with(b"pipe:")
        || name.starts_with(b"socket:")
        || name.starts_with(b"/memfd:") && fstat(file).is_ok_and(|status| status.st_nlink == 0)
}
