//! The jail's processes. An orphan's parent is launchd, so they are known by their sandbox instead.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::sys;
use crate::jail::seatbelt::Marker;
use crate::jail::unix::signals;

/// For a process that is stuck in the kernel.
const PATIENCE: Duration = Duration::from_secs(5);
/// A process can start another and end between the listing and the look at it.
const EMPTY_LOOKS: u32 = 3;

pub enum Members {
    Bearing(Marker),
    /// There is no telling the others. This one is a child that has not been waited for.
    Only(i32),
    Unknown,
}

impl Members {
    /// `None` if there is no knowing.
    pub fn list(&self) -> Option<Vec<i32>> {
        match self {
            Self::Bearing(marker) => {
                let everyone = sys::all_processes()?.into_iter();
                Some(everyone.filter(|&pid| pid > 1 && sys::bears(pid, marker)).collect())
            }
            Self::Only(pid) => Some(vec![*pid]),
            Self::Unknown => None,
        }
    }

    /// Returns whether none is left.
    pub fn kill_all(&self) -> bool {
        let (start, mut empty_looks) = (Instant::now(), 0);
        while empty_looks < EMPTY_LOOKS {
            let Some(members) = self.list().filter(|_| start.elapsed() < PATIENCE) else {
                return false;
            };
            members.iter().for_each(|&pid| signals::send(pid, libc::SIGKILL));
            if members.is_empty() {
                empty_looks += 1;
            } else {
                empty_looks = 0;
                sleep(Duration::from_millis(1));
            }
        }
        true
    }
}
