//! Where `init` puts the hook for pnpm, and what that leaves uncovered.

use std::path::Path;

use anyhow::Result;

use super::Pnpm;
use crate::managers::node::script_shell::{ScriptShell, SettingsKind, user};
use crate::managers::{Launch, version};

const REBUILDS: &str = "rebuild, approve-builds and the install after a new approval";

impl ScriptShell for Pnpm {
    fn project_settings(&self, root: &Path, launch: &Launch) -> Result<&'static [SettingsKind]> {
        let pnpm = Launch { program: vec!["pnpm".into()], ..launch.clone() };
        let version = version::ask("pnpm", &pnpm, root)?;
        // Older ones read no settings from the workspace file, and refuse one that lists no packages.
        let is_old = (version.major, version.minor) < (10, 5);
        Ok(if is_old {
            &[SettingsKind::PnpmRc]
        } else {
            &[SettingsKind::PnpmWorkspace, SettingsKind::Npmrc]
        })
    }

    fn gaps_for_project(&self, covers_rebuilds: bool) -> String {
        let routes = "git dependencies, config dependencies, global installs, dlx";
        if covers_rebuilds { routes.into() } else { format!("{routes}, {REBUILDS}") }
    }

    fn gaps_for_user(&self, covers_rebuilds: bool, launch: &Launch) -> String {
        if covers_rebuilds && user::has_pnpmfile(launch) {
            "config dependencies, --ignore-pnpmfile, and git dependencies under pnpm 12".into()
        } else {
            format!("config dependencies, git dependencies, and before pnpm 12 {REBUILDS}")
        }
    }
}
