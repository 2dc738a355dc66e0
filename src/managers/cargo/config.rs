//! cargo's config files: which there are, which folders they name, and what in them is secret.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml::{Table, Value};

use crate::input;
use crate::managers::Launch;
use crate::profile::Caller;

/// The tables that hold credentials, and the keys in them. An offline build needs none.
const SECRET_TABLES: &[&str] = &["registry", "registries", "http"];
const SECRET_KEYS: &[&str] =
    &["token", "secret-key", "credential-provider", "global-credential-providers", "proxy"];

pub struct Config {
    /// `CARGO_HOME`.
    pub home: PathBuf,
    /// The one that counts most comes first.
    layers: Vec<Layer>,
    /// Each folder in which cargo looks for a config file.
    folders: Vec<PathBuf>,
}

struct Layer {
    /// As cargo spells it, and the real path. A `--config KEY=VALUE` has none.
    file: Option<(PathBuf, PathBuf)>,
    /// Where its relative paths start.
    base: PathBuf,
    table: Table,
}

impl Config {
    /// `overrides` are the values of `--config`. A malformed file is left for cargo to report.
    pub fn load(launch: &Launch, caller: &Caller, overrides: &[String]) -> Result<Self> {
        let named = launch.variable("CARGO_HOME").map(|home| launch.cwd.join(home));
        let home = named.or_else(|| Some(caller.home.as_ref()?.join(".cargo")));
        let home = home.context("there is no home folder; set CARGO_HOME")?;
        let above = launch.cwd.ancestors().map(|folder| folder.join(".cargo"));
        let folders: Vec<PathBuf> = above.chain([home.clone()]).collect();
        let mut config = Self { home, layers: Vec::new(), folders: folders.clone() };
        for text in overrides.iter().rev() {
            match text.parse() {
                Ok(table) => config.add(Layer { file: None, base: launch.cwd.clone(), table }),
                Err(_) => config.add_file(launch.cwd.join(text)),
            }
        }
        for folder in folders {
            ["config", "config.toml"].iter().for_each(|name| config.add_file(folder.join(name)));
        }
        Ok(config)
    }

    fn add_file(&mut self, path: PathBuf) {
        let Ok(real) = path.canonicalize() else { return };
        // Two spellings of one file are both needed, but an include that loops must end.
        let known = self.layers.iter().filter_map(|layer| layer.file.as_ref());
        if known.filter(|(_, other)| *other == real).count() < 4 {
            let table = input::text(&real).unwrap_or_default().parse().unwrap_or_default();
            let base = path.ancestors().nth(2).unwrap_or(&path).into();
            self.add(Layer { file: Some((path, real)), base, table });
        }
    }

    fn add(&mut self, layer: Layer) {
        let folder = layer.file.as_ref().and_then(|(path, _)| path.parent()).unwrap_or(&layer.base);
        let included = one_or_many(layer.table.get("include"))
            .filter_map(|entry| Some(folder.join(entry.get("path").unwrap_or(entry).as_str()?)));
        let included: Vec<PathBuf> = included.collect();
        self.layers.push(layer);
        included.into_iter().rev().for_each(|path| self.add_file(path));
    }

    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.layers.iter().filter_map(|layer| Some(layer.file.as_ref()?.0.clone()))
    }

    fn build_setting(&self, key: &str) -> Option<&Value> {
        self.layers.iter().find_map(|layer| layer.table.get("build")?.get(key))
    }

    pub fn targets(&self, launch: &Launch) -> Vec<String> {
        match launch.variable("CARGO_BUILD_TARGET") {
            Some(target) => vec![target.to_string_lossy().into()],
            None => one_or_many(self.build_setting("target"))
                .filter_map(|target| Some(target.as_str()?.into()))
                .collect(),
        }
    }

    pub fn uses_sccache(&self, launch: &Launch) -> bool {
        let named = launch.variable("CARGO_BUILD_RUSTC_WRAPPER").and_then(|name| name.to_str());
        let wrapper = named.or_else(|| self.build_setting("rustc-wrapper")?.as_str());
        wrapper.is_some_and(|wrapper| Path::new(wrapper).ends_with("sccache"))
    }

    /// Vendored sources and local registries.
    pub fn sources(&self) -> impl Iterator<Item = PathBuf> {
        self.layers.iter().flat_map(|layer| {
            let paths = members(layer.table.get("source"))
                .filter_map(|source| source.get("directory").or(source.get("local-registry")));
            paths.filter_map(|path| Some(layer.base.join(path.as_str()?)))
        })
    }

    /// The folders of crates that stand in for dependencies.
    pub fn patches(&self) -> impl Iterator<Item = PathBuf> {
        self.layers.iter().flat_map(|layer| {
            let patches = members(layer.table.get("patch")).flat_map(|it| members(Some(it)));
            let paths = patches.filter_map(|patch| patch.get("path"));
            let paths = paths.chain(one_or_many(layer.table.get("paths")));
            paths.filter_map(|path| Some(layer.base.join(path.as_str()?)))
        })
    }

    /// Real paths. Copies such as `credentials.toml.bak` count, and so do those of a config file.
    pub fn credentials(&self) -> impl Iterator<Item = PathBuf> {
        let entries = self.folders.iter().flat_map(fs::read_dir).flatten().flatten();
        let secret = entries.filter(|entry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            let is_in_use = self.files().any(|file| file == entry.path());
            name.contains("credentials")
                || name == ".git"
                || name.starts_with("config") && !is_in_use
        });
        secret.filter_map(|entry| entry.path().canonicalize().ok())
    }

    /// Each file's real path, and its settings without credentials or comments.
    pub fn without_secrets(&self) -> impl Iterator<Item = (&PathBuf, String)> {
        self.layers.iter().filter_map(|layer| {
            let mut table = layer.table.clone();
            table.remove("credential-alias");
            for (_, inner) in table.iter_mut().filter(|(name, _)| SECRET_TABLES.contains(&&***name))
            {
                remove_secrets(inner);
            }
            Some((&layer.file.as_ref()?.1, table.to_string()))
        })
    }
}

/// Whether a file's text holds `settings` and, even in its comments, nothing like a credential.
pub fn says_only(text: &str, settings: &str) -> bool {
    let mut comments = text.lines().filter_map(|line| Some(line.split_once('#')?.1));
    text.parse::<Table>().is_ok_and(|table| table.to_string() == settings)
        && !comments.any(|it| it.contains('@') || SECRET_KEYS.iter().any(|key| it.contains(key)))
}

fn remove_secrets(value: &mut Value) {
    if let Some(table) = value.as_table_mut() {
        // A table under such a key is a registry that happens to be called so.
        table.retain(|key, value| value.is_table() || !SECRET_KEYS.contains(&key));
        table.iter_mut().for_each(|(_, inner)| remove_secrets(inner));
    }
}

fn one_or_many(value: Option<&Value>) -> impl Iterator<Item = &Value> {
    value.into_iter().flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), |list| list))
}

pub fn members(table: Option<&Value>) -> impl Iterator<Item = &Value> {
    table.and_then(Value::as_table).into_iter().flat_map(Table::values)
}

#[cfg(test)]
mod tests {
    use super::says_only;

    #[test]
    fn a_credential_counts_in_a_setting_a_comment_or_a_broken_file() {
        let settings = "[registry]\ndefault = \"a\"\n";
        assert!(says_only(&format!("# Our registry\n{settings}"), settings));
        for more in ["token = 'x'", "# token = 'x'", "# https://me:x@host", "x x"] {
            assert!(!says_only(&format!("{settings}{more}"), settings), "{more}");
        }
    }
}
