//! Reads `package.json` and other JSON that a package may have written.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::policy::document::{self, Node, Syntax};

const LARGEST_FILE: u64 = 256 << 20;

/// Never waits on a pipe or reads a device that stands in the file's place.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
    let mut file = options.read(true).open(path)?;
    let status = file.metadata()?;
    if !status.is_file() || status.len() > LARGEST_FILE {
        return Err(io::Error::other("it is not a plain file of at most 256 MiB"));
    }
    let mut text = String::new();
    file.read_to_string(&mut text)?;
    Ok(text)
}

/// `Null` for a file that is missing or malformed.
pub fn read_json(path: &Path) -> Value {
    let text = read_text(path).unwrap_or_default();
    serde_json::from_str(text.trim_start_matches('\u{feff}')).unwrap_or_default()
}

/// `Null` for a file that is missing or malformed.
pub fn read_yaml(path: &Path) -> Value {
    parse_yaml(&read_text(path).unwrap_or_default())
}

/// JSON that may have comments and trailing commas. `Null` for a file that is missing or malformed.
pub fn read_relaxed_json(path: &Path) -> Value {
    document::parse(&read_text(path).unwrap_or_default(), Syntax::Json).map_or(Value::Null, plain)
}

/// The two parts of `NAME@REST`, where the name may have a scope.
pub fn split_specifier(text: &str) -> Option<(&str, &str)> {
    let at = text.get(1..)?.find('@')? + 1;
    Some((&text[..at], &text[at + 1..]))
}

pub fn parse_yaml(text: &str) -> Value {
    // pnpm 12 starts its lockfile with a document about itself.
    let text = text.rsplit_once("\n---\n").map_or(text, |(_, last)| last);
    document::parse(text.trim_start_matches('\u{feff}'), Syntax::Yaml).map_or(Value::Null, plain)
}

fn plain(node: Node) -> Value {
    match node.value {
        document::Value::Null => Value::Null,
        document::Value::Bool(truth) => truth.into(),
        document::Value::Number(text) | document::Value::Text(text) => text.into(),
        document::Value::List(items) => items.into_iter().map(plain).collect(),
        document::Value::Map(entries) => {
            entries.into_iter().map(|entry| (entry.key, plain(entry.node))).collect()
        }
    }
}

pub fn of(folder: &Path) -> Value {
    read_json(&folder.join("package.json"))
}

pub fn strings(list: &Value) -> Vec<String> {
    list.as_array().into_iter().flatten().filter_map(|item| Some(item.as_str()?.into())).collect()
}

/// The entries of an object that are `true` or `false`.
pub fn switches(object: &Value) -> Vec<(String, bool)> {
    let entries = object.as_object().into_iter().flatten();
    entries.filter_map(|(key, value)| Some((key.clone(), value.as_bool()?))).collect()
}

/// Each declared dependency's name and specifier.
pub fn dependencies(manifest: &Value) -> impl Iterator<Item = (&str, &str)> {
    ["dependencies", "devDependencies", "optionalDependencies"]
        .into_iter()
        .filter_map(|kind| manifest[kind].as_object())
        .flatten()
        .filter_map(|(name, specifier)| Some((&**name, specifier.as_str()?)))
}

/// The events and commands that installing the package in `folder` runs, in order.
pub fn lifecycle_scripts(folder: &Path) -> Vec<(String, String)> {
    let manifest = of(folder);
    let declared = |event: &str| manifest["scripts"][event].as_str().filter(|s| !s.is_empty());
    let implicit = (declared("preinstall").is_none()
        && manifest["gypfile"] != false
        && folder.join("binding.gyp").exists())
    .then_some("node-gyp rebuild");
    ["preinstall", "install", "postinstall"]
        .into_iter()
        .filter_map(|event| {
            let command = declared(event).or(implicit.filter(|_| event == "install"))?;
            Some((event.into(), command.into()))
        })
        .collect()
}

/// Those of `events` that the package in `folder` has a command for.
pub fn scripts_for(folder: &Path, events: &[&str]) -> Vec<(String, String)> {
    let manifest = if events.is_empty() { Value::Null } else { of(folder) };
    let command = |event: &str| manifest["scripts"][event].as_str().filter(|s| !s.is_empty());
    events.iter().filter_map(|&event| Some((event.into(), command(event)?.into()))).collect()
}

/// Each bin's name and file.
pub fn bins(folder: &Path, manifest: &Value) -> Vec<(String, PathBuf)> {
    let bin = |name: &str, file: &Value| {
        Some((name.rsplit('/').next()?.to_owned(), path_in(folder, file.as_str()?)))
    };
    match &manifest["bin"] {
        Value::Object(named) => named.iter().filter_map(|(name, file)| bin(name, file)).collect(),
        Value::Array(files) => files.iter().filter_map(|file| bin(file.as_str()?, file)).collect(),
        Value::Null => {
            let listed = manifest["directories"]["bin"].as_str().map(|it| path_in(folder, it));
            let files = listed.into_iter().flat_map(std::fs::read_dir).flatten().flatten();
            files.filter_map(|it| Some((it.file_name().into_string().ok()?, it.path()))).collect()
        }
        file => Vec::from_iter(bin(manifest["name"].as_str().unwrap_or_default(), file)),
    }
}

/// A path in a manifest as npm reads it, which never climbs out of the package.
pub fn path_in(folder: &Path, path: &str) -> PathBuf {
    let mut below = PathBuf::new();
    for name in path.split(['/', '\\']).filter(|name| !matches!(*name, "" | ".")) {
        if name == ".." { _ = below.pop() } else { below.push(name) }
    }
    folder.join(below)
}
