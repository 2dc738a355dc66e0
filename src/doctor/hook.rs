//! The doctor's finding on the hook of `init`.

#![forbid(unsafe_code)]

use super::HookCheck;
use crate::install::installed_hook;

/// `None` if neither the user nor the current project has been through `init`.
pub fn check() -> Option<HookCheck> {
    let remedy =
        installed_hook::check::run()?.err().map(|error| format!("{error:#}").replace('\n', "; "));
    Some(HookCheck { works: remedy.is_none(), remedy })
}
