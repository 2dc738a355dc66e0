//! Who npm installed in a folder: only the address that it was fetched from says so.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::Mode;
use nix::unistd::mkdir;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::managers::node::index::{Index, Rows};
use crate::managers::node::manifest;
use crate::managers::node::npmrc::Config;
use crate::managers::node::registries::Registries;
use crate::managers::{Launch, Script, clone_around};
use crate::policy::{Identity, Route};
use crate::profile::modules::{enclosing_packages, name_of, outermost_node_modules, split_package};
use crate::text::shell_word;

/// The first says what is on disk, and the others what should be.
const LOCKFILES: [&str; 3] =
    ["node_modules/.package-lock.json", "npm-shrinkwrap.json", "package-lock.json"];
const FIELDS_USED: [&str; 7] =
    ["name", "version", "resolved", "integrity", "inBundle", "link", "hasShrinkwrap"];

/// Each entry under its location, and each location under the package's `/NAME@VERSION`.
fn lockfile(project: &Path) -> Rc<Index> {
    let files = LOCKFILES.map(|name| project.join(name));
    Index::of("npm", &files, || {
        let mut lockfiles = files.iter().map(|file| manifest::read_json(file));
        let packages = lockfiles.find_map(|mut it| Some(it.get_mut("packages")?.take()));
        let Some(Value::Object(packages)) = packages else { return Rows::new() };
        let mut rows = Rows::new();
        for (location, mut entry) in packages {
            let name = entry["name"].as_str().or(split_package(location.as_ref()).map(|it| it.1));
            if let Some((name, version)) = name.zip(entry["version"].as_str()) {
                rows.push((format!("/{name}@{version}"), location.clone().into()));
            }
            if let Some(fields) = entry.as_object_mut() {
                fields.retain(|key, _| FIELDS_USED.contains(&&**key));
            }
            rows.push((location, entry));
        }
        rows
    })
}

fn entry(project: &Path, package: &Path) -> Value {
    let Some(location) = package.strip_prefix(project).ok().and_then(Path::to_str) else {
        return Value::Null;
    };
    let lockfile = lockfile(project);
    let own = Some(lockfile.get(location)).filter(|entry| !entry.is_null());
    own.or_else(|| entry_in_store(&lockfile, project, location)).unwrap_or_default()
}

/// The linked strategy installs in `.store/NAME@VERSION-HASH/node_modules/NAME`, under the name
/// that a package claims. Only from version 11 on does npm lock those locations.
fn entry_in_store(lockfile: &Index, project: &Path, location: &str) -> Option<Value> {
    const HASH_LENGTH: usize = 22;
    let (slot, name) =
        location.strip_prefix("node_modules/.store/")?.split_once("/node_modules/")?;
    let claim = slot.get(..slot.len().checked_sub(HASH_LENGTH)?)?.strip_suffix('-')?;
    manifest::split_specifier(claim).filter(|(own, _)| *own == name)?;
    let places = manifest::strings(&lockfile.all(&format!("/{claim}")).into());
    // The project's own links, which no package can write, tell namesakes apart.
    let leads_here = |place: &&String| {
        place.matches("node_modules/").count() == 1
            && Route::to(&project.join(place)).end == project.join(location)
    };
    let entries: Vec<Value> = places.iter().map(|place| lockfile.get(place)).collect();
    let first = entries.first()?;
    let is_same =
        |it: &Value| ["resolved", "integrity", "inBundle"].iter().all(|k| it[k] == first[k]);
    if entries.iter().all(is_same) {
        return Some(first.clone());
    }
    places.iter().find(leads_here).map(|place| lockfile.get(place))
}

/// For a package that is asked about with no install under way.
fn configured_registries(project: &Path) -> Registries {
    thread_local!(static KNOWN: RefCell<HashMap<PathBuf, Registries>> = RefCell::default());
    let read = || {
        let config = Launch::new(&["npm".into()])
            .map(|launch| Config::of(&launch, project, which::which("node").ok()));
        Registries::of(&config.unwrap_or_default())
    };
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
    if enclosing_packages(package).any(|outer| controls_its_tree(project, outer)) {
        return None;
    }
    claimed(project, package, script)
}

/// Whether the lockfile has a package in this folder.
pub fn is_locked(project: &Path, folder: &Path) -> bool {
    !entry(project, folder).is_null()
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
        return Some(from(&url, &script.session.registries));
    }
    let entry = entry(project, package);
    match entry["resolved"].as_str() {
        _ if entry["inBundle"] == true || entry["link"] == true => None,
        Some(url) => Some(match script {
            Some(script) => from(url, &script.session.registries),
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
    if !script.session.is_standing() {
        return manifest::read_text(&script.session.folder.join(name_of(clone))).ok();
    }
    let record = clone.with_file_name(format!("source-of-{}", name_of(clone)));
    manifest::read_text(&record).ok().or_else(|| {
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

/// Whether `outer` chose what is nested in it, or has had the chance to change that.
pub fn controls_its_tree(project: &Path, outer: &Path) -> bool {
    let manifest = manifest::of(outer);
    let bundles = ["bundleDependencies", "bundledDependencies"]
        .iter()
        .any(|key| manifest[key] == true || !manifest::strings(&manifest[key]).is_empty());
    // The mark is made before a script can remove the other signs, so it is looked at last.
    bundles
        || outer.join("npm-shrinkwrap.json").exists()
        || entry(project, outer)["hasShrinkwrap"] == true
        || !manifest::lifecycle_scripts(outer).is_empty()
        || mark_of(outer).is_none_or(|mark| mark.symlink_metadata().is_ok())
}

fn mark_of(package: &Path) -> Option<PathBuf> {
    let modules = outermost_node_modules(package)?;
    let location = package.strip_prefix(modules).ok()?.to_str()?;
    let name = utf8_percent_encode(location, NON_ALPHANUMERIC).to_string();
    Some(modules.join(".buildjail").join(name.get(..200).unwrap_or(&name)))
}

/// Leaves a mark, out of the package's reach, that it can have written what is nested in it.
pub fn note_run(package: &Path) -> Result<()> {
    let is_installed = split_package(package).is_some() && clone_around(package).is_none();
    let Some(mark) = mark_of(package).filter(|_| is_installed) else { return Ok(()) };
    make_mark(&mark).with_context(|| format!("cannot write {}", shell_word(&mark)))
}

/// Follows no link: in a `file:` dependency, the folder of marks is the package's to write.
fn make_mark(mark: &Path) -> nix::Result<()> {
    let or_is_there = |error| if error == Errno::EEXIST { Ok(()) } else { Err(error) };
    let folder = mark.parent().unwrap_or(mark);
    mkdir(folder, Mode::from_bits_truncate(0o777)).or_else(or_is_there)?;
    let flags = OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
    let folder = open(folder, flags, Mode::empty())?;
    let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
    let made = openat(folder, name_of(mark), flags, Mode::from_bits_truncate(0o666));
    made.map(drop).or_else(or_is_there)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_mark_is_never_written_through_a_link() {
        let scratch = tempfile::tempdir().unwrap();
        let [package, marks, outside] = ["node_modules/a", "node_modules/.buildjail", "outside"]
            .map(|it| scratch.path().join(it));
        [&package, &outside].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
        symlink(&outside, &marks).unwrap();
        assert!(note_run(&package).is_err() && !outside.join("a").exists());

        fs::remove_file(&marks).unwrap();
        note_run(&package).unwrap();
        fs::remove_file(marks.join("a")).unwrap();
        fs::write(outside.join("file"), "kept").unwrap();
        symlink(outside.join("file"), marks.join("a")).unwrap();
        note_run(&package).unwrap();
        assert_eq!(fs::read_to_string(outside.join("file")).unwrap(), "kept");
    }
}
