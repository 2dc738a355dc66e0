//! What a run has before its job starts and after it has ended.

use anyhow::{Context, Result};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};

use super::windows::sys::check;
use crate::profile::Settings;
use crate::store::JailHome;

/// From here on Ctrl-C does not end buildjail. The console sends it to the command as well.
pub struct RunContext {
    pub home: JailHome,
}

impl RunContext {
    pub fn prepare(settings: &Settings) -> Result<Self> {
        // SAFETY: the handler lives as long as the process, and touches nothing.
        check(unsafe { SetConsoleCtrlHandler(Some(sit_out), 1) })
            .context("cannot leave Ctrl-C to the command")?;
        Ok(Self { home: JailHome::create(settings.keep_home)? })
    }
}

/// Ignoring Ctrl-C outright would be inherited by the command; a handler is not.
extern "system" fn sit_out(event: u32) -> i32 {
    matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT).into()
}
