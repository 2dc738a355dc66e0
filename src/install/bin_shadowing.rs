//! Any dependency can put a bin called `node` first on a script's `PATH`. It would then run in
//! place of the real one: in another package's jail, or in none.

#![forbid(unsafe_code)]

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::env::{join_paths, split_paths};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::managers::node::index::{Index, digest};
use crate::managers::node::{SYSTEM_PROGRAMS, manifest, node_gyp};
use crate::managers::{InstallContext, clone_around, context};
use crate::policy::Route;
use crate::profile::modules::{enclosing_packages, outermost_node_modules, split_package};
use crate::profile::own_file;
use crate::text::shell_word;

const FEW_BINS: usize = 16;

/// A script's `PATH`, with the real program put back in front of each bin that took its name.
pub struct SearchPath {
    pub value: OsString,
    /// The folders that were added. A jail must be able to read them.
    pub added: Vec<PathBuf>,
}

impl SearchPath {
    /// For a script that runs in `package`.
    pub fn repair(path: &OsStr, context: &InstallContext, package: &Path) -> Result<Self> {
        let folders: Vec<PathBuf> = split_paths(path).collect();
        let (bins, others): (Vec<&PathBuf>, Vec<_>) =
            folders.iter().partition(|folder| folder.ends_with("node_modules/.bin"));
        let mut first_bins = BTreeMap::new();
        for folder in &bins {
            for name in possible_shadows(folder, context) {
                first_bins.entry(name.clone()).or_insert_with(|| folder.join(name));
            }
        }
        let chosen = LazyCell::new(|| chosen_bins(context, package, &bins, &first_bins));
        let mut added = Vec::new();
        for (name, bin) in first_bins.clone() {
            let real = match &*name {
                "node-gyp" => node_gyp::real(&others, context),
                "buildjail" => context.find_program(&name).or(own_file().ok()),
                _ => context.find_program(&name),
            };
            let Some(real) = real.filter(|real| !is_same(real, &bin)) else { continue };
            match chosen.get(&name).cloned().or_else(|| local_copy(&name, &real, &bin)) {
                Some(wanted) if is_same(&wanted, &bin) => {}
                Some(wanted) if which::which(&wanted).is_ok() => {
                    added.push(forward(&name, &wanted, context)?);
                }
                // Its launchers find their files from the name that they are called by.
                _ if name == "node-gyp" => added.push(forward(&name, &real, context)?),
                _ => {
                    let folder = context.folder.join("programs").join(&name);
                    context::link(&real, &folder.join(&name))?;
                    added.push(folder);
                }
            }
        }
        Ok(Self { value: join_paths(added.iter().chain(&folders))?, added })
    }

    /// A script that calls `npm run` gets the bins in front again, unless that starts this shell.
    pub fn shell_for_nested_runs(&self, context: &InstallContext) -> Result<Option<PathBuf>> {
        if self.added.is_empty() {
            return Ok(None);
        }
        let front = shell_word(join_paths(&self.added)?);
        let name = format!("programs/shell-{:x}", digest(&front));
        let script = format!("PATH={front}:$PATH exec /bin/sh \"$@\"");
        context.write_program(&name, &script).map(Some)
    }
}

/// The bins in `folder` that may have taken a program's name. Their number grows with the project,
/// so many of them are looked for on `PATH` once, and not for each script.
fn possible_shadows(folder: &Path, context: &InstallContext) -> Vec<String> {
    let names = || {
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok())
    };
    let first: Vec<String> = names().take(FEW_BINS + 1).collect();
    if first.len() <= FEW_BINS {
        return first;
    }
    let sources: Vec<PathBuf> =
        split_paths(&context.trusted_path()).chain([folder.into()]).collect();
    let index = Index::of("bins", &sources, || {
        // Whatever is there counts, since making it executable would not void the index.
        let path = &sources[..sources.len() - 1];
        let is_taken = |name: &String| {
            matches!(&**name, "node-gyp" | "buildjail")
                || path.iter().any(|folder| folder.join(name).symlink_metadata().is_ok())
        };
        vec![("names".into(), names().filter(is_taken).collect())]
    });
    manifest::strings(&index.get("names"))
}

fn is_same(one: &Path, other: &Path) -> bool {
    Route::to(one).end == Route::to(other).end
}

/// A folder with a script that runs `program`. A link would let a jail read where it leads.
fn forward(name: &str, program: &Path, context: &InstallContext) -> Result<PathBuf> {
    let folder = format!("programs/forward-{:x}", digest((name, program)));
    let script = format!("exec {} \"$@\"", shell_word(program));
    context.write_program(&format!("{folder}/{name}"), &script)?;
    Ok(context.folder.join(folder))
}

/// By name, the bins that a script means: its package's own, and its direct dependencies'. The
/// project chooses for its dependencies only by depending on a program by name, such as `node`.
fn chosen_bins(
    context: &InstallContext,
    package: &Path,
    bins: &[&PathBuf],
    in_doubt: &BTreeMap<String, PathBuf>,
) -> BTreeMap<String, PathBuf> {
    let project = &context.project;
    let is_dependency =
        |folder: &Path| outermost_node_modules(folder).is_some() || project.is_in_a_link(folder);
    let mut choosers = vec![package];
    if let Some(clone) = clone_around(package) {
        choosers.push(clone);
    } else if !is_dependency(package) {
        // Among them are the workspace's root, and the folder in which npx installs.
        let holders = bins.iter().filter_map(|folder| folder.ancestors().nth(2));
        choosers.extend(holders.filter(|holder| !is_dependency(holder)));
    }
    let mut chosen = BTreeMap::new();
    let all =
        choosers.iter().map(|it| (*it, true)).chain(project.own_folders().map(|it| (it, false)));
    for (folder, chooses_freely) in all {
        let manifest = manifest::of(folder);
        let kinds = ["dependencies", "optionalDependencies", "peerDependencies", "devDependencies"];
        let installed = &kinds[..kinds.len() - usize::from(split_package(folder).is_some())];
        let names = installed.iter().filter_map(|kind| manifest[kind].as_object()).flatten();
        for (dependency, _) in
            names.filter(|(name, _)| chooses_freely || in_doubt.contains_key(*name))
        {
            let may_supply = |name: &str| {
                name == dependency || chooses_freely && !SYSTEM_PROGRAMS.contains(&name)
            };
            for (name, file) in bins_of(dependency, folder).filter(|(name, _)| may_supply(name)) {
                chosen.entry(name).or_insert(file);
            }
        }
        if chooses_freely || !is_dependency(package) && clone_around(package).is_none() {
            let own = manifest::bins(folder, &manifest).into_iter();
            for (name, file) in own.filter(|(name, _)| !SYSTEM_PROGRAMS.contains(&&**name)) {
                chosen.entry(name.clone()).or_insert(launcher(folder, &name).unwrap_or(file));
            }
        }
    }
    chosen
}

/// The bins of the package that Node would find from `dependent`.
fn bins_of(name: &str, dependent: &Path) -> impl Iterator<Item = (String, PathBuf)> {
    let mut places = dependent.ancestors().map(|above| above.join("node_modules").join(name));
    let found = places.find(|folder| folder.is_dir());
    let bins = found.into_iter().flat_map(|folder| manifest::bins(&folder, &manifest::of(&folder)));
    bins.map(|(name, file)| (name.clone(), launcher(dependent, &name).unwrap_or(file)))
}

/// pnpm writes a script for a bin, where the others make a link.
fn launcher(dependent: &Path, name: &str) -> Option<PathBuf> {
    let path = dependent.join("node_modules/.bin").join(name);
    path.symlink_metadata().is_ok_and(|status| status.is_file()).then_some(path)
}

/// Where `real` is a tool that is installed globally, such as `tsc`: the same tool beside `bin`.
fn local_copy(name: &str, real: &Path, bin: &Path) -> Option<PathBuf> {
    let real = real.canonicalize().ok()?;
    let (_, tool) = split_package(enclosing_packages(&real).next()?)?;
    let mut bins = bins_of(tool, bin.ancestors().nth(3)?);
    let is_replaceable = name != "node-gyp" && !SYSTEM_PROGRAMS.contains(&name);
    bins.find(|(own, _)| own == name && is_replaceable).map(|(_, file)| file)
}
