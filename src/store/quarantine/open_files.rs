//! Finds the files of a package that are open for writing, such as the build's own log.

use std::collections::HashSet;
use std::io;
use std::os::fd::BorrowedFd;

use nix::sys::stat::{FileStat, fstat};

use crate::store::cursor::{FileId, id_of};
use crate::store::walk::{Kind, kind_of};

/// Replacing one of these would send all that is written later to a file without a name.
#[derive(Clone)]
pub struct OpenFiles(HashSet<FileId>);

impl OpenFiles {
    /// This process's standard output and error. Call this before the jail takes them over.
    pub fn own_output() -> Self {
        Self([fstat(io::stdout()), fstat(io::stderr())].iter().flatten().map(id_of).collect())
    }

    /// Call this once the jail has ended, so that the build's own processes do not count.
    pub fn with_all_in(&self, package: BorrowedFd) -> Self {
        let mut files = self.clone();
        files.0.extend(of_all_processes(package).unwrap_or_default());
        files
    }

    pub fn contains(&self, status: &FileStat) -> bool {
        kind_of(status) == Kind::File && self.0.contains(&id_of(status))
    }
}

#[cfg(target_os = "linux")]
fn of_all_processes(package: BorrowedFd) -> io::Result<Vec<FileId>> {
    use std::fs;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    let package = fs::read_link(format!("/proc/self/fd/{}", package.as_raw_fd()))?;
    let processes = fs::read_dir("/proc")?.flatten();
    let tables = processes.filter_map(|process| fs::read_dir(process.path().join("fd")).ok());
    let links = tables.flatten().flatten().map(|descriptor| descriptor.path());
    // The path is checked first, since following a link to a dead network mount would hang.
    let inside = links.filter(|link| link.read_link().is_ok_and(|it| it.starts_with(&package)));
    // The link's own mode is the descriptor's access mode.
    let written =
        inside.filter(|link| link.symlink_metadata().is_ok_and(|it| it.mode() & 0o200 != 0));
    Ok(written.filter_map(|link| link.metadata().ok()).map(|it| (it.dev(), it.ino())).collect())
}

#[cfg(not(target_os = "linux"))]
fn of_all_processes(_package: BorrowedFd) -> io::Result<Vec<FileId>> {
    Ok(Vec::new())
}
