//! The canary's settings, for yarn 1 and for later yarns alike.

use std::path::Path;
use std::{fs, io};

use serde_json::{Value, json};

use crate::input;
use crate::managers::CanaryProject;
use crate::managers::node::manifest;

pub fn set_up(canary: CanaryProject) -> io::Result<()> {
    let CanaryProject { root, dependency, manifest, store, project } = canary;
    manifest["dependenciesMeta"] = json!({ dependency: { "built": true } });
    fs::write(root.join("yarn.lock"), "")?;
    fs::write(root.join(".yarnrc.yml"), modern_settings(project, store).to_string())?;
    fs::write(root.join(".yarnrc"), classic_settings(project, store))
}

fn modern_settings(project: &Path, store: &Path) -> Value {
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

fn classic_settings(project: &Path, store: &Path) -> String {
    let chosen = project.ancestors().find_map(|folder| {
        let text = input::text(&folder.join(".yarnrc")).ok()?;
        let path = text.lines().find_map(|line| line.strip_prefix("yarn-path "))?;
        Some(format!("yarn-path {}\n", json!(folder.join(path.trim().trim_matches('"')))))
    });
    let fixed = "ignore-scripts false\ndisable-self-update-check true\n";
    format!("{fixed}cache-folder {}\n{}", json!(store), chosen.unwrap_or_default())
}
