//! Starts `allowBuilds` from what is installed, for `allow` and `init` alike.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::managers::Installed;
use crate::managers::pnpm::approvals::Approvals;
use crate::policy::Decision;
use crate::policy::edit::Draft;
use crate::text::shell_word;

pub struct Started {
    pub patterns: BTreeSet<String>,
    /// One for each package that has built so far, and that no entry can name.
    pub warnings: Vec<String>,
}

/// Approves those of `packages` that both the policy and the manager have let build.
pub fn start_list<'a>(
    draft: &mut Draft,
    packages: impl IntoIterator<Item = &'a Installed>,
) -> Result<Started> {
    let policy = draft.policy()?;
    let pnpms = Approvals::of(policy.project())?;
    draft.share_list_with_pnpm(pnpms.go_with_a_list);
    let building = packages.into_iter().filter(|package| {
        !package.scripts.is_empty()
            && !pnpms.withholds(&package.identity)
            && !matches!(package.decision(&policy), Decision::Skip(_))
    });
    let mut started = Started { patterns: BTreeSet::new(), warnings: Vec::new() };
    for package in building {
        match package.identity.pattern() {
            Some(pattern) => drop(started.patterns.insert(pattern)),
            None => started.warnings.push(format!(
                "{} will no longer build: its origin cannot be told, so only \"*\" approves it",
                shell_word(&package.folder)
            )),
        }
    }
    draft.start_allow_list(&started.patterns)?;
    Ok(started)
}
