//! Lookups in npm's lockfiles, which count under any manager: they show where a package has come
//! with a tree of its own.

use std::path::Path;
use std::rc::Rc;

use serde_json::Value;

use super::index::{Index, Rows};
use super::manifest;
use crate::input;
use crate::policy::Route;
use crate::profile::modules::split_package;

/// The first says what is on disk, and the others what should be.
const LOCKFILES: [&str; 3] =
    ["node_modules/.package-lock.json", "npm-shrinkwrap.json", "package-lock.json"];
const FIELDS_USED: [&str; 7] =
    ["name", "version", "resolved", "integrity", "inBundle", "link", "hasShrinkwrap"];

/// Each entry under its location, and each location under the package's `/NAME@VERSION`.
fn lockfile(project: &Path) -> Rc<Index> {
    let files = LOCKFILES.map(|name| project.join(name));
    Index::of("npm", &files, || {
        let mut lockfiles = files.iter().map(|file| input::json(file));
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

pub fn entry(project: &Path, package: &Path) -> Value {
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

/// Whether the lockfile has a package in this folder.
pub fn is_locked(project: &Path, folder: &Path) -> bool {
    !entry(project, folder).is_null()
}
