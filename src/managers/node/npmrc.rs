//! npm's settings, read as npm reads them. Asking npm would cost more than most builds.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::manifest;
use crate::managers::{InstallContext, Launch};

#[derive(Default)]
pub struct Config(BTreeMap<String, String>);

impl Config {
    pub fn load(launch: &Launch, context: &InstallContext) -> Self {
        Self::of(launch, &context.project.root, context.find_program("node"))
    }

    /// With no install under way.
    pub fn for_project(project: &Path) -> Self {
        let read = |launch| Self::of(&launch, project, which::which("node").ok());
        Launch::current().map(read).unwrap_or_default()
    }

    /// The first source to set a key decides it.
    pub fn of(launch: &Launch, project: &Path, node: Option<PathBuf>) -> Self {
        let mut config = Self::default();
        let flags = launch.words().filter(|word| word.starts_with("--"));
        for flag in flags.filter_map(|word| word.split('=').next()) {
            config.add(&flag[2..], launch.option(&[flag]).unwrap_or_default());
        }
        for (name, value) in &launch.env {
            if let Some(key) = name.to_string_lossy().to_lowercase().strip_prefix("npm_config_") {
                config.add(&key.replace('_', "-"), &value.to_string_lossy());
            }
        }
        config.add_file(&project.join(".npmrc"), launch);
        let user = || Some(dirs::home_dir()?.join(".npmrc"));
        let global = || Some(node?.canonicalize().ok()?.ancestors().nth(2)?.join("etc/npmrc"));
        if let Some(file) = config.get("userconfig").map(PathBuf::from).or_else(user) {
            config.add_file(&file, launch);
        }
        if let Some(file) = config.get("globalconfig").map(PathBuf::from).or_else(global) {
            config.add_file(&file, launch);
        }
        config
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| &**value).filter(|value| *value != "null")
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }

    fn add(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            self.0.entry(key.into()).or_insert_with(|| value.into());
        }
    }

    pub fn add_file(&mut self, path: &Path, launch: &Launch) {
        let text = manifest::read_text(path).unwrap_or_default();
        let lines: Vec<&str> = text.lines().take_while(|line| !line.starts_with('[')).collect();
        for (key, value) in lines.into_iter().rev().filter_map(setting) {
            self.add(key, &expand(value, launch));
        }
    }
}

/// The key and value on one line of an `.npmrc`.
pub fn setting(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.trim_start_matches('\u{feff}').split_once('=')?;
    let (key, value) = (key.trim(), value.trim());
    let quoted = ['"', '\''].iter().find_map(|&q| value.strip_prefix(q)?.strip_suffix(q));
    let value = quoted.or_else(|| value.split([';', '#']).next().map(str::trim))?;
    (!key.starts_with([';', '#'])).then_some((key, value))
}

/// Replaces each `${NAME}` that is set.
pub fn expand(text: &str, launch: &Launch) -> String {
    let mut pieces = text.split("${");
    let mut expanded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let replaced = piece.split_once('}').and_then(|(name, rest)| {
            Some(format!("{}{rest}", launch.variable(name.trim_end_matches('?'))?.display()))
        });
        expanded += &replaced.unwrap_or_else(|| format!("${{{piece}"));
    }
    expanded
}
