//! Outlives a supervisor that is killed, and empties the jail. Until then it holds the run's locks.

use std::io;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, getpid, setpgid};

use super::companion::Companion;
use super::members::Members;
use crate::jail::seatbelt::Marker;

pub struct Keeper(Companion);

impl Keeper {
    pub fn start(marker: &Marker) -> io::Result<Self> {
        let companion = Companion::start(|mut line| {
            let _ = io::copy(&mut line, &mut io::sink());
            Members::Bearing(marker.clone()).kill_all();
            let _ = killpg(getpid(), Signal::SIGKILL);
        })?;
        // It must survive a kill of the caller's group.
        setpgid(companion.pid, companion.pid)?;
        Ok(Self(companion))
    }

    /// A process that joins this group is killed with the keeper, if the supervisor is.
    pub fn group(&self) -> Pid {
        self.0.pid
    }
}
