//! One system call that waits for an answer. All of it is hostile.

use std::os::fd::RawFd;
use std::path::PathBuf;
use std::sync::Arc;

use nix::errno::Errno;

use super::listener::{Listener, Ticket};
use super::memory;
use super::nesting::InnerJail;
use crate::jail::linux::seccomp;

pub struct Call {
    pub ticket: Ticket,
    /// As the broker's own PID namespace numbers it.
    pub thread: i32,
    pub name: &'static str,
    pub arguments: [u64; 6],
    /// The nested jails that the caller is in, innermost first.
    pub inner_jails: Vec<Arc<InnerJail>>,
}

/// A path, and the caller's descriptor (or `AT_FDCWD`) that it starts from.
pub struct PathAt {
    pub base: RawFd,
    pub path: PathBuf,
}

impl Call {
    pub fn new(listener: &Arc<Listener>, notification: &libc::seccomp_notif) -> Self {
        Self {
            ticket: Ticket { listener: listener.clone(), id: notification.id },
            thread: notification.pid as i32,
            name: seccomp::call_name(notification.data.nr as u64),
            arguments: notification.data.args,
            inner_jails: Vec::new(),
        }
    }

    /// An argument as the kernel takes an `int`: the upper half is ignored.
    pub fn int(&self, index: usize) -> i32 {
        self.arguments[index] as i32
    }

    /// The path in argument `index`, from the working directory.
    pub fn path(&self, index: usize) -> nix::Result<PathAt> {
        Ok(PathAt {
            base: libc::AT_FDCWD,
            path: memory::read_path(self.thread, self.arguments[index])?,
        })
    }

    /// The descriptor in argument `index`, and the path in the next.
    pub fn path_at(&self, index: usize) -> nix::Result<PathAt> {
        Ok(PathAt { base: self.int(index), ..self.path(index + 1)? })
    }

    /// Fails with `too_long` rather than copy more than `most` bytes.
    pub fn bytes(
        &self,
        address: u64,
        length: u64,
        most: usize,
        too_long: Errno,
    ) -> nix::Result<Vec<u8>> {
        if length > most as u64 {
            return Err(too_long);
        }
        let mut bytes = vec![0; length as usize];
        memory::read(self.thread, address, &mut bytes)?;
        self.ticket.check()?;
        Ok(bytes)
    }

    /// A structure of `N` 64-bit fields.
    pub fn words<const N: usize>(&self, address: u64) -> nix::Result<[u64; N]> {
        let mut words = [[0; 8]; N];
        memory::read(self.thread, address, words.as_flattened_mut())?;
        Ok(words.map(u64::from_ne_bytes))
    }

    pub fn write(&self, address: u64, bytes: &[u8]) -> nix::Result<()> {
        self.ticket.check()?;
        memory::write(self.thread, address, bytes)
    }
}
