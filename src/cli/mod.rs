//! The command line. These definitions are the only source of `--help`, `man/` and `completions/`.

mod options;

use std::ffi::OsString;

use anyhow::Result;

use crate::jail::Exit;

/// The exit status when buildjail itself fails and the command did not run.
pub const OWN_FAILURE: i32 = 125;

pub fn dispatch(_arguments: impl IntoIterator<Item = OsString>) -> Result<Exit> {
    Ok(Exit::Code(0))
}
