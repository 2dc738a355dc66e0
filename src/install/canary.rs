//! A scratch project with one dependency, whose install script shows whether it was jailed.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::managers::node::manifest;
use crate::managers::pnpm;
use crate::store::JailHome;
use crate::text::shell_word;

/// The dependency's name.
pub const NAME: &str = "canary";
/// The file that the script leaves in its own folder, which it can write in a jail too.
const MARK: &str = "buildjail-canary-ran";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ran {
    Never,
    Jailed,
    Unjailed,
}

/// Removed when dropped. The manager's cache and store lie inside, and nothing is fetched.
pub struct Canary {
    scratch: JailHome,
    manager: String,
}

impl Canary {
    /// For `npm`, `pnpm`, `yarn` or `bun`, in the version that the folder `project` chooses.
    pub fn new(manager: &str, project: &Path) -> Result<Self> {
        let canary = Self { scratch: JailHome::create(false)?, manager: manager.into() };
        canary.lay_out(project).context("cannot make the canary's project")?;
        Ok(canary)
    }

    /// The project, in which to start the manager.
    pub fn root(&self) -> PathBuf {
        self.scratch.tmp()
    }

    /// The manager's arguments for the first install.
    pub fn install_arguments(&self) -> &'static [&'static str] {
        &["install"]
    }

    /// The manager's arguments that build the installed canary again.
    pub fn rebuild_arguments(&self) -> &'static [&'static str] {
        match &*self.manager {
            "npm" | "pnpm" => &["rebuild"],
            "yarn" if self.is_modern_yarn() => &["rebuild"],
            _ => &["install", "--force"],
        }
    }

    /// Variables for the manager, which outrank a user's settings that would stop the canary.
    pub fn environment(&self) -> Vec<(&'static str, &'static str)> {
        match &*self.manager {
            "npm" | "pnpm" => vec![
                ("npm_config_ignore_scripts", "false"),
                ("pnpm_config_ignore_scripts", "false"),
                ("npm_config_offline", "true"),
                ("npm_config_audit", "false"),
                ("npm_config_update_notifier", "false"),
            ],
            "yarn" => vec![("YARN_ENABLE_IMMUTABLE_INSTALLS", "false")],
            _ => Vec::new(),
        }
    }

    /// One run outside the jail outweighs any inside.
    pub fn ran(&self) -> Ran {
        match (self.outside_mark().exists(), self.inside_mark().exists()) {
            (true, _) => Ran::Unjailed,
            (false, true) => Ran::Jailed,
            (false, false) => Ran::Never,
        }
    }

    /// Forgets the runs so far, as between an install and a rebuild.
    pub fn reset(&self) {
        for mark in [self.outside_mark(), self.inside_mark()] {
            let _ = fs::remove_file(mark);
        }
    }

    fn inside_mark(&self) -> PathBuf {
        self.root().join("node_modules").join(NAME).join(MARK)
    }

    fn outside_mark(&self) -> PathBuf {
        self.scratch.path().join("escaped")
    }

    /// yarn 1 has no `rebuild`, and leaves no such file.
    fn is_modern_yarn(&self) -> bool {
        self.root().join("node_modules/.yarn-state.yml").exists()
    }

    fn lay_out(&self, project: &Path) -> std::io::Result<()> {
        let root = self.root();
        let write = |name: &str, content: &str| fs::write(root.join(name), content);
        let outside = shell_word(self.outside_mark());
        let script = format!("echo > {MARK}; echo 2>/dev/null > {outside} || true");
        let package = json!({ "name": NAME, "version": "1.0.0", "scripts": { "install": script } });
        fs::create_dir(root.join(NAME))?;
        write("canary/package.json", &package.to_string())?;

        let mut own = json!({ "private": true, "dependencies": { NAME: "file:./canary" } });
        let chosen = &manifest::of(project)["packageManager"];
        if chosen.as_str().is_some_and(|it| it.split('@').next() == Some(&self.manager)) {
            own["packageManager"] = chosen.clone();
        }
        let store = self.scratch.path().join("store");
        match &*self.manager {
            "npm" => own["allowScripts"] = json!({ "file:canary": true }),
            "pnpm" => {
                let settings = json!({
                    // pnpm 9 refuses a workspace file without these.
                    "packages": ["."],
                    "dangerouslyAllowAllBuilds": true,
                    "sideEffectsCache": false,
                    "storeDir": store,
                    "offline": true,
                    "updateNotifier": false,
                });
                write(pnpm::SETTINGS_FILE, &settings.to_string())?;
                write(".npmrc", &format!("store-dir={}\n", json!(store)))?;
            }
            "yarn" => {
                own["dependenciesMeta"] = json!({ NAME: { "built": true } });
                write("yarn.lock", "")?;
                write(".yarnrc.yml", &modern_yarn_settings(project, &store).to_string())?;
                write(".yarnrc", &classic_yarn_settings(project, &store))?;
            }
            _ => own["trustedDependencies"] = json!([NAME]),
        }
        write("package.json", &own.to_string())
    }
}

fn modern_yarn_settings(project: &Path, store: &Path) -> Value {
    let mut settings = json!({
        "nodeLinker": "node-modules",
        "enableScripts": true,
        "enableNetwork": false,
        "enableTelemetry": false,
        "globalFolder": store,
    });
    let chosen = project.ancestors().find_map(|folder| {
        Some(folder.join(manifest::read_yaml(&folder.join(".yarnrc.yml"))["yarnPath"].as_str()?))
    });
    if let Some(path) = chosen {
        settings["yarnPath"] = json!(path);
    }
    settings
}

fn classic_yarn_settings(project: &Path, store: &Path) -> String {
    let chosen = project.ancestors().find_map(|folder| {
        let text = manifest::read_text(&folder.join(".yarnrc")).ok()?;
        let path = text.lines().find_map(|line| line.strip_prefix("yarn-path "))?;
        Some(format!("yarn-path {}\n", json!(folder.join(path.trim().trim_matches('"')))))
    });
    let fixed = "ignore-scripts false\ndisable-self-update-check true\n";
    format!("{fixed}cache-folder {}\n{}", json!(store), chosen.unwrap_or_default())
}
