//! What a run has before its jail starts and after it has ended.

use std::cell::Cell;

use anyhow::{Context, Result};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

use super::unix::signals::CallerSignals;
use super::unix::terminal::Terminal;
use super::unix::user;
use crate::profile::Settings;
use crate::store::JailHome;

/// From here on no signal but SIGKILL ends buildjail: those that come are kept for the command.
pub struct RunContext {
    pub home: JailHome,
    pub(super) signals: CallerSignals,
    /// Dropped after the home, whose removal so overlaps with that process's exit.
    last_process: LastProcess,
}

#[derive(Default)]
struct LastProcess(Cell<Option<Pid>>);

impl Drop for LastProcess {
    fn drop(&mut self) {
        let _ = self.0.get().map(|pid| waitpid(pid, None));
    }
}

impl RunContext {
    pub fn prepare(settings: &Settings) -> Result<Self> {
        if let Some(user) = settings.user {
            // That user could not open the terminal again.
            Terminal::find().inspect(Terminal::keep_for_output_only);
            user::drop_privileges(user)?;
        }
        let signals = CallerSignals::take_over().context("cannot block signals")?;
        Ok(Self {
            home: JailHome::create(settings.keep_home)?,
            signals,
            last_process: LastProcess::default(),
        })
    }

    /// For a child that has nothing left to do but exit.
    #[cfg_attr(target_os = "macos", expect(dead_code))]
    pub(super) fn reap_last(&self, child: Pid) {
        self.last_process.0.set(Some(child));
    }
}
