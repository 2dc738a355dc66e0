//! Notices when the user saves a file that the build writes too.
//!
//! The watcher sees the jail open a file, but not when it has finished with it. So the kernel counts
//! the saves, and there must be no more of them than the jail has announced.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, Reader, WatchFlags};
use rustix::io::Errno;

#[derive(Default)]
pub struct Saves {
    queue: Option<OwnedFd>,
    /// By the folder's watch and the file's name.
    announced: HashMap<(i32, OsString), Announced>,
}

#[derive(Default)]
struct Announced {
    path: PathBuf,
    closes: usize,
    /// At most one, since a rename is over at once and `mv` first tries one that fails.
    renames: usize,
}

impl Saves {
    /// Call this before the jail opens `path` for writing, or renames it or another file to it.
    pub fn announce(&mut self, path: &Path, is_rename: bool) -> io::Result<()> {
        let Some((folder, name)) = path.parent().zip(path.file_name()) else { return Ok(()) };
        let queue = match &self.queue {
            Some(queue) => queue,
            None => self.queue.insert(inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?),
        };
        // The kernel would merge two saves in a row, if no other event stood between them.
        let events = WatchFlags::CLOSE_WRITE | WatchFlags::MOVE | WatchFlags::MODIFY;
        let watch = inotify::add_watch(queue, folder, events)?;
        let file = self.announced.entry((watch, name.into())).or_default();
        file.path = path.into();
        match is_rename {
            true => file.renames = 1,
            false => file.closes += 1,
        }
        Ok(())
    }

    /// A file that something else has saved since the last call.
    pub fn unannounced(&mut self) -> io::Result<Option<PathBuf>> {
        let Some(queue) = &self.queue else { return Ok(None) };
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = Reader::new(queue, &mut buffer);
        loop {
            let event = match events.next() {
                Err(Errno::AGAIN) => return Ok(None),
                event => event?,
            };
            if event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                return Err(io::Error::other("there were too many"));
            }
            if !event.events().contains(ReadFlags::MODIFY)
                && let Some(name) = event.file_name().map(|it| OsStr::from_bytes(it.to_bytes()))
                && let Some(file) = self.announced.get_mut(&(event.wd(), name.into()))
            {
                let is_close = event.events().contains(ReadFlags::CLOSE_WRITE);
                let count = if is_close { &mut file.closes } else { &mut file.renames };
                let Some(fewer) = count.checked_sub(1) else { return Ok(Some(file.path.clone())) };
                *count = fewer;
            }
        }
    }
}
