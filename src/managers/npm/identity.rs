//! Who npm installed in a folder: only the address that it was fetched from says so.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::input;
use crate::managers::node::nesting::is_controlled_by_outer_package;
use crate::managers::node::{Config, Registries, manifest, package_lock};
use crate::managers::{Script, clone_around};
use crate::policy::Identity;
use crate::profile::modules::{name_of, outermost_node_modules, split_package};

/// For a package that is asked about with no install under way.
fn configured_registries(project: &Path) -> Registries {
    thread_local!(static KNOWN: RefCell<HashMap<PathBuf, Registries>> = RefCell::default());
    let read = || Registries::of(&Config::for_project(project));
    KNOWN.with_borrow_mut(|known| known.entry(project.into()).or_insert_with(read).clone())
}

pub fn identify(project: &Path, package: &Path, script: Option<&Script>) -> Option<Identity> {
    if let Some(clone) = clone_around(package) {
        // What is installed in a clone is the git dependency's choice, down to the lockfile.
        let is_its_own = outermost_node_modules(package).is_none();
        let source = source_of_clone(clone, script.filter(|_| is_its_own)?)?;
        return Some(Identity::Source {
            name: manifest::of(clone)["name"].as_str()?.into(),
            source,
        });
    }
    if is_controlled_by_outer_package(project, package) {
        return None;
    }
    claimed(project, package, script)
}

/// Who npm takes the package for, whoever may have chosen or changed it.
pub fn claimed(project: &Path, package: &Path, script: Option<&Script>) -> Option<Identity> {
    let (_, folder_name) = split_package(package)?;
    let from = |url: &str, registries: &Registries| {
        registries.identify(url).unwrap_or_else(|| Identity::Source {
            name: folder_name.into(),
            source: relative_source(url, project),
        })
    };
    if let Some((script, url)) = script.zip(just_fetched_from()) {
        return Some(from(&url, &script.context.registries));
    }
    let entry = package_lock::entry(project, package);
    match entry["resolved"].as_str() {
        _ if entry["inBundle"] == true || entry["link"] == true => None,
        Some(url) => Some(match script {
            Some(script) => from(url, &script.context.registries),
            None => from(url, &configured_registries(project)),
        }),
        // `omit-lockfile-registry-resolved` leaves the address out, but never the checksum.
        None => entry["integrity"].as_str().and(Some(Identity::Registry {
            name: entry["name"].as_str().unwrap_or(folder_name).into(),
            version: entry["version"].as_str()?.into(),
        })),
    }
}

/// Only the npm that installs in the clone is told its source, and the outer one then runs
/// `prepare` again. Under `wrap` the preloaded script has made the record.
fn source_of_clone(clone: &Path, script: &Script) -> Option<String> {
    if script.context.is_wrapped {
        return input::text(&script.context.folder.join(name_of(clone))).ok();
    }
    let record = clone.with_file_name(format!("source-of-{}", name_of(clone)));
    input::text(&record).ok().or_else(|| {
        let source = std::env::var("_PACOTE_NO_PREPARE_").ok()?.lines().last()?.to_owned();
        fs::write(record, &source).ok().map(|()| source)
    })
}

/// During an install the lockfile is not written yet. At other times npm may have taken this
/// variable from the package's own `_resolved`, or inherited it.
fn just_fetched_from() -> Option<String> {
    let command = std::env::var("npm_command").ok()?;
    let url = std::env::var("npm_package_resolved").ok()?;
    (!matches!(&*command, "rebuild" | "run" | "run-script" | "explore") && url.contains(':'))
        .then_some(url)
}

/// A local tarball as the lockfile spells it.
fn relative_source(url: &str, project: &Path) -> String {
    let inside = url.strip_prefix("file:").and_then(|p| Path::new(p).strip_prefix(project).ok());
    inside.map_or_else(|| url.into(), |path| format!("file:{}", path.display()))
}
