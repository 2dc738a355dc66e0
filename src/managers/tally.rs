//! What became of each script. Managers hide a script's output, so `wrap` says it at the end.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{IsTerminal, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Session;
use crate::report::style::{Message, Tone};
use crate::store::random_name;

const FOLDER: &str = "results";
const MOST_NAMES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    Jailed,
    Skipped,
    Excluded,
    Refused,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub package: String,
    pub fate: Fate,
    pub remarks: Message,
}

impl Entry {
    /// Leaves it for `wrap`, or where there is none says it now.
    pub fn tell(&self, session: &Session) -> Result<()> {
        if session.is_standing() {
            // A refusal also goes to stderr, which is all that a manager shows of it.
            match (users_screen(), self.fate) {
                (Some(mut screen), _) => self.remarks.text().lines().for_each(|line| {
                    let _ = screen.write_all(format!("buildjail: {line}\n").as_bytes());
                }),
                (None, Fate::Refused) => {}
                (None, _) => self.remarks.warn(),
            }
            return Ok(());
        }
        let folder = session.folder.join(FOLDER);
        let write = || {
            fs::create_dir_all(&folder)?;
            fs::write(folder.join(random_name("")?), serde_json::to_vec(self)?)
        };
        write().context("cannot record the script in buildjail's session folder")
    }
}

/// Where words reach the user although the manager hides stderr: the terminal, or in CI the
/// manager's own stderr.
fn users_screen() -> Option<File> {
    if std::io::stderr().is_terminal() {
        return None;
    }
    let mut options = File::options();
    options.append(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK);
    options.open("/dev/tty").ok().or_else(|| {
        let manager = std::os::unix::process::parent_id();
        let path = format!("/proc/{manager}/fd/2");
        let kind = fs::metadata(&path).ok()?.file_type();
        let shared = (kind.is_file() || kind.is_socket()).then(|| stderr_of(manager)).flatten();
        shared.or_else(|| (kind.is_fifo() || kind.is_file()).then(|| options.open(path).ok())?)
    })
}

/// The very descriptor, where the kernel hands it over. A socket cannot be opened by name, and a
/// file opened anew has an offset of its own, so the manager might write over our words.
#[cfg(target_os = "linux")]
fn stderr_of(process: u32) -> Option<File> {
    use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};
    let process = pidfd_open(Pid::from_raw(process as i32)?, PidfdFlags::empty()).ok()?;
    pidfd_getfd(process, libc::STDERR_FILENO, PidfdGetfdFlags::empty()).ok().map(File::from)
}

#[cfg(not(target_os = "linux"))]
fn stderr_of(_process: u32) -> Option<File> {
    None
}

pub struct Tally(Vec<Entry>);

impl Tally {
    pub fn read(session_folder: &Path) -> Self {
        let files = fs::read_dir(session_folder.join(FOLDER)).into_iter().flatten().flatten();
        let mut entries: Vec<Entry> = files
            .filter_map(|file| serde_json::from_slice(&fs::read(file.path()).ok()?).ok())
            .collect();
        entries.sort_by_cached_key(|entry| (entry.package.clone(), entry.remarks.text()));
        entries.dedup_by_key(|entry| (entry.package.clone(), entry.fate, entry.remarks.text()));
        Self(entries)
    }

    pub fn has(&self, fate: Fate) -> bool {
        self.0.iter().any(|entry| entry.fate == fate)
    }

    pub fn say(&self) {
        let mut counts = Message::default();
        for (fate, tone, verb) in [
            (Fate::Jailed, Tone::Plain, "jailed"),
            (Fate::Skipped, Tone::Plain, "skipped"),
            (Fate::Excluded, Tone::Warning, "excluded from the jail"),
            (Fate::Refused, Tone::Alarm, "refused"),
        ] {
            let entries = self.0.iter().filter(|entry| entry.fate == fate);
            let names: BTreeSet<&str> = entries.map(|entry| &*entry.package).collect();
            let most = if fate == Fate::Jailed { MOST_NAMES } else { usize::MAX };
            let mut list = names.iter().copied().take(most).collect::<Vec<_>>().join(", ");
            if names.len() > most {
                list += &format!(" and {} more", names.len() - most);
            }
            if !names.is_empty() {
                counts.add(tone, format!("{verb} {}: {list}", names.len()));
            }
        }
        counts.say();
        self.0.iter().for_each(|entry| entry.remarks.warn());
    }
}
