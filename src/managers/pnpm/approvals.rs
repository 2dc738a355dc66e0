//! pnpm's own say in which packages build.

use std::path::Path;

use anyhow::Result;

use super::SETTINGS_FILE;
use crate::managers::npm::config::Config;
use crate::managers::{Launch, manifest};
use crate::policy::Identity;

pub struct Approvals {
    /// pnpm 10 reads `allowBuilds` as `onlyBuiltDependencies`. It refuses that beside a setting
    /// that lets all build, and lets it replace the list in `package.json`.
    pub go_with_a_list: bool,
    unbuilt: Vec<String>,
}

impl Approvals {
    pub fn of(root: &Path) -> Result<Self> {
        let settings = manifest::read_yaml(&root.join(SETTINGS_FILE));
        let in_manifest = &manifest::of(root)["pnpm"];
        let state = manifest::read_yaml(&root.join("node_modules/.modules.yaml"));
        let allows_all = match settings["dangerouslyAllowAllBuilds"].as_bool() {
            Some(set) => set,
            None => rc_settings(root)?.get("dangerously-allow-all-builds") == Some("true"),
        };
        let others = [
            &settings["neverBuiltDependencies"],
            &in_manifest["neverBuiltDependencies"],
            &in_manifest["onlyBuiltDependencies"],
        ];
        let unbuilt = [
            &state["ignoredBuilds"],
            &settings["ignoredBuiltDependencies"],
            &in_manifest["ignoredBuiltDependencies"],
            &in_manifest["neverBuiltDependencies"],
        ];
        Ok(Self {
            go_with_a_list: !allows_all && others.iter().all(|list| list.is_null()),
            unbuilt: unbuilt.map(manifest::strings).concat(),
        })
    }

    /// Whether pnpm has left this package unbuilt.
    pub fn withholds(&self, package: &Identity) -> bool {
        let in_full = package.to_string();
        let is_it =
            |key: &String| key.split('(').next() == Some(&in_full) || package.name() == Some(key);
        self.unbuilt.iter().any(is_it)
    }
}

/// npm's files, and then the one that `pnpm config set` writes.
fn rc_settings(root: &Path) -> Result<Config> {
    let launch = Launch::new(&["pnpm".into()])?;
    let mut config = Config::of(&launch, root, None);
    let usual = if cfg!(target_os = "macos") { "Library/Preferences" } else { ".config" };
    let folder = launch.variable("XDG_CONFIG_HOME").map(Into::into);
    if let Some(folder) = folder.or_else(|| Some(dirs::home_dir()?.join(usual))) {
        config.add_file(&folder.join("pnpm/rc"), &launch);
    }
    Ok(config)
}
