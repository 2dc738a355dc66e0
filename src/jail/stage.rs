//! What a run has before its jail starts and after it has ended.

use anyhow::{Context, Result};

use super::unix::signals::CallerSignals;
use super::unix::user;
use crate::profile::Settings;
use crate::store::JailHome;

/// From here on no signal but SIGKILL ends buildjail: those that come are kept for the command.
pub struct Stage {
    pub home: JailHome,
    pub(super) signals: CallerSignals,
}

impl Stage {
    pub fn prepare(settings: &Settings) -> Result<Self> {
        settings.user.map(user::become_for_good).transpose()?;
        let signals = CallerSignals::take_over().context("cannot block signals")?;
        Ok(Self { home: JailHome::create(settings.keep_home)?, signals })
    }
}
