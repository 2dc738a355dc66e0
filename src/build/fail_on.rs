//! `--fail-on`: a denial that fails a build whatever its command's status.

use anyhow::anyhow;

use super::Build;
use crate::profile::FailOn;

impl Build {
    /// Comes before the build's result is delivered, stored or committed.
    pub(super) fn apply_fail_on(&mut self, level: Option<FailOn>) {
        let Some(level) = level else { return };
        let cause = match level {
            _ if self.explanation.is_suspicious() => "a suspicious denial",
            FailOn::Denial if self.explanation.warns() => "a denial",
            _ => return,
        };
        self.has_fatal_denial = true;
        let level = level.name();
        self.then_if_successful(|| {
            Err(anyhow!(
                "status 1: {cause} fails the build under --fail-on {level} (failOn in a policy); \
                 --ignore-denial TARGET accepts one that you have checked"
            ))
        });
    }
}
