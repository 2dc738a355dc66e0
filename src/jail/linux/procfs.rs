//! Facts about processes, read from a `/proc`.

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::Mode;

/// One mount of procfs. Process numbers are those of its PID namespace.
pub struct Procfs(pub OwnedFd);

pub struct Lineage {
    pub parent: i32,
    pub group: i32,
}

impl Procfs {
    pub fn own() -> nix::Result<Self> {
        open("/proc", OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()).map(Self)
    }

    pub fn open(&self, entry: &str, flags: OFlag) -> nix::Result<OwnedFd> {
        openat(&self.0, entry, flags | OFlag::O_CLOEXEC, Mode::empty())
    }

    /// A process chooses its own name, so the text need not be UTF-8.
    pub fn read(&self, entry: &str) -> nix::Result<String> {
        let mut bytes = Vec::with_capacity(2048);
        let mut file = File::from(self.open(entry, OFlag::O_RDONLY)?).take(1 << 20);
        file.read_to_end(&mut bytes).map_err(|_| Errno::ESRCH)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    pub fn lineage(&self, pid: i32) -> Option<Lineage> {
        let stat = self.read(&format!("{pid}/stat")).ok()?;
        // The name comes before these, and may hold anything but ends at the last parenthesis.
        let mut fields = stat.rsplit_once(") ")?.1.split(' ').skip(1).map(str::parse);
        Some(Lineage { parent: fields.next()?.ok()?, group: fields.next()?.ok()? })
    }

    /// The numbers on one line of `status`.
    pub fn status_numbers(&self, pid: i32, key: &str) -> Vec<i32> {
        let status = self.read(&format!("{pid}/status")).unwrap_or_default();
        let line = status.split('\n').find_map(|line| line.strip_prefix(key)?.strip_prefix(':'));
        line.unwrap_or_default().split_whitespace().filter_map(|word| word.parse().ok()).collect()
    }

    /// The signals that wait for a thread, one bit each. Blocked ones count: the tracer may have
    /// blocked them all.
    pub fn pending_signals(&self, thread: i32) -> u64 {
        let status = self.read(&format!("{thread}/status")).unwrap_or_default();
        let set = |key| {
            status
                .split('\n')
                .find_map(|line| u64::from_str_radix(line.strip_prefix(key)?.trim(), 16).ok())
                .unwrap_or(0)
        };
        set("SigPnd:") | set("ShdPnd:")
    }

    /// The entries of a folder that are numbers: processes, threads or descriptors.
    pub fn numbered(&self, folder: &str) -> Vec<i32> {
        let Ok(mut folder) = self.open(folder, OFlag::O_DIRECTORY).and_then(Dir::from_fd) else {
            return Vec::new();
        };
        folder
            .iter()
            .flatten()
            .filter_map(|entry| entry.file_name().to_str().ok()?.parse().ok())
            .collect()
    }
}

impl AsFd for Procfs {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The children of the main thread, which is where orphans go.
pub fn own_children() -> Vec<i32> {
    let Ok(proc) = Procfs::own() else { return Vec::new() };
    let me = std::process::id() as i32;
    let listed = proc.read(&format!("{me}/task/{me}/children")).unwrap_or_default();
    let mut children: Vec<i32> =
        listed.split_whitespace().filter_map(|pid| pid.parse().ok()).collect();
    // That file is quick, but a kernel may lack it, and it can miss a child while others are exiting.
    if children.is_empty() {
        children = proc.numbered(".");
        children.retain(|&pid| proc.lineage(pid).is_some_and(|lineage| lineage.parent == me));
    }
    children
}

pub fn has_more_filters_than_this_process(pid: i32) -> bool {
    Procfs::own().is_ok_and(|proc| {
        let filters = |pid| proc.status_numbers(pid, "Seccomp_filters");
        filters(pid) > filters(std::process::id() as i32)
    })
}
