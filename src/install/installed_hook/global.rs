//! The hook in the user's own npm and pnpm settings, which holds for every project.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::managers::Launch;
use crate::managers::node::npmrc::{self, Config};
use crate::managers::node::script_shell::settings::{self, Kind, SettingsFile};
use crate::text::shell_word;

const RECORD: &str = "global.json";
/// Beside the hook, where no grant may reach.
pub const PNPMFILE: &str = "bin/pnpmfile.cjs";

/// What `init --global` did. It holds no copy of a settings file, since those hold credentials.
#[derive(Default, Serialize, Deserialize)]
pub struct GlobalRecord {
    /// For `npm` and `pnpm`, the shell that runs the projects' own scripts.
    pub shells: BTreeMap<String, PathBuf>,
    pub files: BTreeMap<PathBuf, HookedFile>,
}

/// A manager that saves a setting drops every comment, so the file cannot be trusted to keep these.
#[derive(Serialize, Deserialize)]
pub struct HookedFile {
    pub kind: Kind,
    pub existed: bool,
    /// The user's lines that ours took the place of.
    pub replaced: Vec<String>,
}

impl GlobalRecord {
    pub fn find(folder: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()
    }

    pub fn path(folder: &Path) -> PathBuf {
        folder.join(RECORD)
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        settings::replace(
            &folder.join(PNPMFILE),
            Some(include_bytes!("../../managers/node/script_shell/pnpmfile.cjs")),
        )?;
        let text = serde_json::to_vec(self).context("the settings' paths must be Unicode")?;
        settings::replace(&Self::path(folder), Some(&text))
    }

    /// The file's text as it would be had `init --global` never run.
    pub fn original(&self, file: &SettingsFile) -> String {
        file.without_users_hook(self.files.get(&file.path).map_or(&[], |it| &it.replaced))
    }
}

/// npm's file, that of pnpm up to 10, and that of later ones.
pub fn settings_files(launch: &Launch) -> Result<[SettingsFile; 3]> {
    let home = dirs::home_dir().context("there is no home folder; set HOME")?;
    let variable = launch.env.iter().find(|(name, value)| {
        name.eq_ignore_ascii_case("npm_config_userconfig") && !value.is_empty()
    });
    let npmrc = variable.map_or(home.join(".npmrc"), |(_, value)| {
        let path = PathBuf::from(npmrc::expand(&value.to_string_lossy(), launch));
        path.strip_prefix("~").map_or(launch.cwd.join(&path), |rest| home.join(rest))
    });
    let usual = if cfg!(target_os = "macos") { "Library/Preferences" } else { ".config" };
    let chosen = launch.variable("XDG_CONFIG_HOME").map(|it| launch.cwd.join(it));
    let pnpm = chosen.unwrap_or_else(|| home.join(usual)).join("pnpm");
    Ok([
        SettingsFile::of_user(npmrc, Kind::Npmrc)?,
        SettingsFile::of_user(pnpm.join("rc"), Kind::PnpmRc)?,
        SettingsFile::of_user(pnpm.join("config.yaml"), Kind::PnpmWorkspace)?,
    ])
}

/// Whether pnpm loads ours, which it does unless the user has a global pnpmfile of their own.
pub fn has_pnpmfile(launch: &Launch) -> bool {
    settings_files(launch)
        .is_ok_and(|files| files[1..].iter().all(SettingsFile::names_the_pnpmfile))
}

pub fn installed_managers() -> impl Iterator<Item = &'static str> {
    ["npm", "pnpm"].into_iter().filter(|manager| which::which(manager).is_ok())
}

/// The setting, if there is one, with which the project in `root` goes round the user's hook.
pub fn override_in(root: &Path, launch: &Launch) -> Option<String> {
    let mut npmrc = Config::default();
    npmrc.add_file(&root.join(".npmrc"), launch);
    let workspace =
        crate::managers::node::manifest::read_yaml(&root.join(Kind::PnpmWorkspace.name()));
    let is_other = |shell: Option<&str>| shell.is_some_and(|it| !settings::is_hook(it));
    let found = [
        (is_other(npmrc.get("script-shell")), "script-shell", Kind::Npmrc),
        (npmrc.get("shell-emulator") == Some("true"), "shell-emulator", Kind::Npmrc),
        (is_other(workspace["scriptShell"].as_str()), "scriptShell", Kind::PnpmWorkspace),
        (workspace["shellEmulator"] == true, "shellEmulator", Kind::PnpmWorkspace),
    ];
    let (_, key, kind) = found.into_iter().find(|(is_set, ..)| *is_set)?;
    Some(format!("{key} in {}", shell_word(root.join(kind.name()))))
}
