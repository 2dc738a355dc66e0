//! Builds a [`Layout`] out of mounts, and makes it this process's root.

use std::collections::HashSet;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{Mode, SFlag, UtimensatFlags, mkdirat, mknodat, umask, utimensat};
use nix::sys::time::TimeSpec;
use nix::unistd::{chroot, fchdir, symlinkat};

use super::layout::{Layout, Piece};
use crate::jail::linux::sys;
use crate::jail::linux::sys::mounts::{attach, copy_of, new_filesystem, restrict};

const READ_ONLY: u64 = libc::MOUNT_ATTR_RDONLY | libc::MOUNT_ATTR_NOSUID;

pub struct NewRoot(OwnedFd);

impl NewRoot {
    /// On top of the old root, which this process goes on seeing until it changes its own.
    pub fn mount() -> Result<Self> {
        let root = new_tmpfs().context("mounting")?;
        let old_root = sys::open_real(AT_FDCWD, "/").context("opening /")?;
        attach(root.as_fd(), old_root.as_fd()).context("mounting a new root")?;
        Ok(Self(root))
    }

    pub fn enter(self, layout: &Layout) -> Result<()> {
        let callers_umask = umask(Mode::empty());
        let mut tree = Tree { root: self.0, folders: HashSet::new(), blanks: Vec::new() };
        for (path, piece) in layout {
            tree.place(path, piece).with_context(|| format!("mounting {}", path.display()))?;
        }
        for blank in &tree.blanks {
            restrict(blank.as_fd(), READ_ONLY, 0).context("making a mount read-only")?;
        }
        umask(callers_umask);
        // Leaving a chroot takes a capability or a user namespace, and the jail can have neither.
        fchdir(&tree.root).and_then(|()| chroot(".")).context("changing the root")
    }
}

struct Tree {
    root: OwnedFd,
    folders: HashSet<PathBuf>,
    blanks: Vec<OwnedFd>,
}

impl Tree {
    fn place(&mut self, path: &Path, piece: &Piece) -> nix::Result<()> {
        let inside = path.strip_prefix("/").unwrap_or(path);
        let of_host = |source: &Path, attributes| {
            copy_of(sys::open_real(AT_FDCWD, source)?.as_fd(), attributes)
        };
        self.make_folders(inside.parent())?;
        let mount = match piece {
            Piece::Passage => return self.make_folders(Some(inside)),
            Piece::Link(target) => return symlinkat(target, &self.root, inside),
            Piece::Private => return mkdirat(&self.root, inside, Mode::from_bits_truncate(0o1777)),
            Piece::Blank => new_tmpfs(),
            Piece::Sealed => self.sealed_file(),
            Piece::Alias(source) => of_host(source, READ_ONLY),
            Piece::ReadOnly => of_host(path, READ_ONLY),
            Piece::Writable => of_host(path, libc::MOUNT_ATTR_NOSUID),
            Piece::Terminals => {
                new_filesystem(c"devpts", &[(c"ptmxmode", c"0666"), (c"mode", c"0600")])
            }
            Piece::MessageQueues => new_filesystem(c"mqueue", &[]),
            Piece::Processes => new_filesystem(c"proc", &[]),
        };
        let mount = match mount {
            // What is gone, or out of this user's reach, stays absent.
            Err(Errno::ENOENT | Errno::EACCES) if *piece == Piece::ReadOnly => return Ok(()),
            Err(Errno::ENODEV) if *piece == Piece::MessageQueues => return Ok(()),
            mount => mount?,
        };
        if sys::file_type(&mount)? == libc::S_IFDIR {
            self.make_folders(Some(inside))?;
        } else {
            unless_present(mknodat(&self.root, inside, SFlag::S_IFREG, Mode::empty(), 0))?;
        }
        attach(mount.as_fd(), sys::open_real(&self.root, inside)?.as_fd())?;
        if *piece == Piece::Blank {
            self.blanks.push(mount);
        }
        Ok(())
    }

    fn make_folders(&mut self, folder: Option<&Path>) -> nix::Result<()> {
        let Some(folder) = folder.filter(|folder| *folder != Path::new("")) else { return Ok(()) };
        if self.folders.insert(folder.to_owned()) {
            self.make_folders(folder.parent())?;
            unless_present(mkdirat(&self.root, folder, Mode::from_bits_truncate(0o755)))?;
        }
        Ok(())
    }

    fn sealed_file(&self) -> nix::Result<OwnedFd> {
        const NAME: &str = ".sealed";
        unless_present(mknodat(&self.root, NAME, SFlag::S_IFREG, Mode::empty(), 0))?;
        // A time that changed with every run would make build tools start again.
        let never = TimeSpec::new(0, 0);
        utimensat(&self.root, NAME, &never, &never, UtimensatFlags::NoFollowSymlink)?;
        copy_of(sys::open_real(&self.root, NAME)?.as_fd(), READ_ONLY)
    }
}

fn unless_present(made: nix::Result<()>) -> nix::Result<()> {
    if made == Err(Errno::EEXIST) { Ok(()) } else { made }
}

fn new_tmpfs() -> nix::Result<OwnedFd> {
    new_filesystem(c"tmpfs", &[(c"mode", c"0755")])
}
