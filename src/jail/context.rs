//! The state that outlives a jail: its home, and the caller's signal settings.
#![forbid(unsafe_code)]

use std::cell::{Cell, LazyCell};

use anyhow::{Context, Result};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

use super::unix::signals::CallerSignals;
use super::unix::terminal::Terminal;
use super::unix::user;
use crate::profile::{Access, Profile};
use crate::store::JailHome;

/// While this exists only SIGKILL ends buildjail. Other signals stay pending for the command.
pub struct RunContext {
    pub home: JailHome,
    pub(super) signals: CallerSignals,
    /// Declared last, so that the home is removed while that process is still exiting.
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
    pub fn prepare(profile: &Profile) -> Result<Self> {
        let settings = &profile.settings;
        if let Some(user) = settings.user {
            // Reopen the terminal now, because the new user may not be allowed to.
            Terminal::find().inspect(Terminal::keep_for_output_only);
            user::drop_privileges(user)?;
        }
        let signals = CallerSignals::take_over().context("cannot block signals")?;
        let access = LazyCell::new(|| profile.files.access_map());
        let mut linked = profile.home.links.iter().map(|link| &*link.target);
        let written = linked.find(|path| access.of(path) == Access::Write);
        Ok(Self {
            home: JailHome::create_near(written, settings.keep_home)?,
            signals,
            last_process: LastProcess::default(),
        })
    }

    /// Defers the wait for an exiting child until this is dropped.
    #[cfg_attr(target_os = "macos", expect(dead_code))]
    pub(super) fn reap_last(&self, child: Pid) {
        self.last_process.0.set(Some(child));
    }
}
