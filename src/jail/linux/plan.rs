//! Everything that is settled before the jail's processes are started.

#![forbid(unsafe_code)]

use std::path::Path;

use super::host::Host;
use crate::jail::Job;
use crate::jail::unix::inherited::Jobserver;
use crate::jail::unix::terminal::Terminal;
use crate::profile::{FileRules, Limits};
use crate::store::JailHome;

const HARMLESS_DEVICES: [&str; 5] =
    ["/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom"];

/// Under namespaces these are the jail's own, and start empty.
pub const PRIVATE_FOLDERS: [&str; 2] = ["/tmp", "/dev/shm"];

/// Where the jail's own POSIX queues are mounted under namespaces, for Landlock to have a rule on them.
pub const MESSAGE_QUEUES: &str = "/dev/mqueue";

pub struct Plan<'a> {
    pub job: &'a Job<'a>,
    pub host: Host,
    pub namespaces: bool,
    pub home: &'a JailHome,
    pub jobserver: Jobserver,
    pub terminal: Option<Terminal>,
}

impl Plan<'_> {
    pub fn files(&self) -> &FileRules {
        &self.job.profile.files
    }

    pub fn limits(&self) -> Limits {
        self.job.profile.settings.limits
    }

    pub fn readable(&self) -> impl Iterator<Item = &Path> {
        self.files().read.iter().map(|grant| grant.path.as_path())
    }

    pub fn writable(&self) -> impl Iterator<Item = &Path> {
        self.files().write.iter().map(|grant| grant.path.as_path()).chain([self.home.path()])
    }

    /// Special files that may be read and written, but not changed.
    pub fn streams(&self) -> impl Iterator<Item = &Path> {
        // A script whose input is not the terminal must not prompt on it, or read what is typed.
        let tty = self.terminal.as_ref().filter(|terminal| terminal.is_stdin).map(|_| "/dev/tty");
        let devices = HARMLESS_DEVICES.into_iter().chain(tty).map(Path::new);
        devices.chain(self.jobserver.fifos.iter().map(|fifo| fifo.as_path()))
    }

    /// Whether `/tmp` is the jail's own, or the host's by a grant.
    pub fn can_write_tmp(&self) -> bool {
        self.writable()
            .chain(self.private_folders())
            .any(|path| Path::new("/tmp").starts_with(path))
    }

    /// Those of [`PRIVATE_FOLDERS`] for which no grant asks for the host's.
    pub fn private_folders(&self) -> Vec<&'static Path> {
        let is_granted = |folder: &Path| {
            let mut grants = self.readable().chain(self.writable());
            grants.any(|grant| folder.starts_with(grant) && grant != Path::new("/"))
                || self.writable().any(|grant| grant == Path::new("/"))
        };
        let folders = PRIVATE_FOLDERS.into_iter().map(Path::new);
        folders.filter(|folder| self.namespaces && !is_granted(folder)).collect()
    }
}
