//! Guesses, from `PATH` and the package manager's variables, which toolchains a build will use.
//! Start at [`grant`].

mod layout;
mod managers;
mod selection;

use std::collections::{BTreeMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

pub use layout::Layout;

use super::environment::Variables;
use super::paths::{Kind, Resolved};
use super::rules_builder::RulesBuilder;
use super::{Origin, project, system};
use crate::profile::modules::name_of;
use crate::profile::modules::outermost_node_modules;
use crate::profile::variables::{TOOLCHAIN_PREFIXES, TOOLCHAIN_PROGRAMS, TOOLCHAIN_SCRIPTS};

/// Looked up in the system's big `bin` folders, which are never listed.
const WELL_KNOWN: &[&str] =
    &["node", "npm", "pnpm", "yarn", "python3", "cc", "cmake", "cargo", "go", "java"];

/// What node-gyp reads from a `nodedir` that is a source tree or a header download.
const NODEDIR_PARTS: &[&str] = &["include", "common.gypi", "config.gypi", "deps", "src", "tools"];

#[derive(Default)]
pub struct Toolchains {
    /// What shims need in order to work under another `HOME`.
    pub env: BTreeMap<OsString, OsString>,
    /// The real path of the Node that runs the build.
    pub node: Option<PathBuf>,
    pub notes: Vec<String>,
}

pub struct SearchContext<'a> {
    pub env: &'a Variables,
    pub home: Option<&'a Path>,
    pub project: Option<&'a Path>,
    pub cwd: &'a Path,
    pub program: Option<&'a OsStr>,
}

struct Search<'a, 'd> {
    builder: &'a mut RulesBuilder<'d>,
    context: &'a SearchContext<'a>,
    /// The real folders on `PATH` that no package can write, in order.
    folders: Vec<PathBuf>,
    prefixes: BTreeMap<PathBuf, Option<&'static [&'static str]>>,
    followed: HashSet<PathBuf>,
    found: Toolchains,
}

pub fn grant(builder: &mut RulesBuilder, context: &SearchContext) -> Toolchains {
    let mut search = Search {
        folders: trusted_folders(builder, context.env),
        builder,
        context,
        prefixes: BTreeMap::new(),
        followed: HashSet::new(),
        found: Toolchains { env: BTreeMap::new(), node: None, notes: Vec::new() },
    };
    search.search_path();
    search.variables();
    if let Some(program) = context.program {
        search.command(Path::new(program));
    }
    let named = ["npm_node_execpath", "NODE"].map(|name| context.env.path(name));
    let node = named.into_iter().flatten().find_map(|path| search.executable(path));
    search.found.node = node.or_else(|| search.on_path(Path::new("node"))).map(|node| node.path);
    if let Some(prefix) = search.found.node.as_ref().and_then(|node| node.ancestors().nth(2)) {
        search.builder.guess(&prefix.join("include/node"));
    }
    search.found
}

fn trusted_folders(builder: &mut RulesBuilder, env: &Variables) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for entry in env.search_path() {
        let Some(found) = builder.find(&entry).filter(|found| found.kind == Kind::Folder) else {
            continue;
        };
        builder.keep_links(&found);
        let is_hostile = builder.writable.contains(&found.path)
            || [&entry, &found.path].iter().any(|path| outermost_node_modules(path).is_some());
        if !is_hostile && !folders.contains(&found.path) {
            folders.push(found.path);
        }
    }
    folders
}

impl Search<'_, '_> {
    fn search_path(&mut self) {
        let (system, mut own): (Vec<_>, Vec<_>) =
            self.folders.iter().cloned().partition(|folder| self.builder.is_guessed(folder));
        self.version_managers();
        own.retain(|folder| !self.builder.is_guessed(folder));
        for folder in own {
            self.bin_folder(&folder);
        }
        for folder in system.iter().filter(|folder| name_of(folder) == "bin") {
            if folder == Path::new(system::LOCAL_BIN) {
                self.follow_links(folder);
            } else {
                WELL_KNOWN.iter().for_each(|name| self.tool(&folder.join(name)));
            }
        }
    }

    /// Grants a folder of programs, with the installation around it.
    fn bin_folder(&mut self, folder: &Path) {
        if self.builder.is_too_wide(folder) || !self.followed.insert(folder.into()) {
            return;
        }
        self.builder.guess(folder);
        let prefix = folder.parent().filter(|_| is_bin(folder));
        match prefix.and_then(|prefix| self.prefix(prefix)) {
            Some(linked_out) => linked_out.iter().for_each(|name| self.tool(&folder.join(name))),
            None => {
                let is_installed = prefix.is_some_and(|prefix| {
                    !self.builder.is_too_wide(prefix) && name_of(prefix) != ".local"
                });
                for file in self.follow_links(folder) {
                    let is_needed = is_installed && layout::is_part_of_a_tool(name_of(&file));
                    if !is_needed && self.builder.disk.kind(&file) != Kind::Executable {
                        self.builder.hide(file);
                    }
                }
            }
        }
    }

    /// Grants the tools that are linked into `folder`, and returns its other entries.
    fn follow_links(&mut self, folder: &Path) -> Vec<PathBuf> {
        let mut others = Vec::new();
        for (name, is_link) in self.builder.disk.list(folder) {
            if is_link {
                self.tool(&folder.join(name));
            } else {
                others.push(folder.join(name));
            }
        }
        others
    }

    /// Grants the parts of an installation. Returns [`Layout::linked_out`].
    fn prefix(&mut self, prefix: &Path) -> Option<&'static [&'static str]> {
        if let Some(&linked_out) = self.prefixes.get(prefix) {
            return linked_out;
        }
        if self.builder.is_too_wide(prefix) || self.builder.writable.contains(prefix) {
            return None;
        }
        let layout = Layout::of(prefix, self.builder.disk);
        self.prefixes.insert(prefix.into(), layout.linked_out);
        for part in &layout.parts {
            self.builder.guess(part);
        }
        layout.linked_out
    }

    fn executable(&self, path: &Path) -> Option<Resolved> {
        self.builder.find(path).filter(|found| {
            found.kind == Kind::Executable && !self.builder.writable.contains(&found.path)
        })
    }

    fn on_path(&self, name: &Path) -> Option<Resolved> {
        self.folders.iter().find_map(|folder| self.executable(&folder.join(name)))
    }

    /// Grants a program that the command or a variable names, by a path or by a name on `PATH`.
    fn command(&mut self, program: &Path) {
        let found = match program.components().count() {
            0 => None,
            1 => self.on_path(program),
            _ => self.executable(&self.context.cwd.join(program)),
        };
        if let Some(found) = found {
            self.installation_of(&found);
            self.builder.read(&found, Origin::Toolchain);
        }
    }

    /// Grants a program that was found in a `bin` folder, unless it belongs to the project.
    fn tool(&mut self, path: &Path) {
        let Some(found) = self.executable(path) else { return };
        let in_project = self.context.project.is_some_and(|project| {
            found.path.starts_with(project) && self.context.home != Some(project)
        });
        if !in_project {
            self.installation_of(&found);
            self.builder.read(&found, Origin::Toolchain);
        }
    }

    fn installation_of(&mut self, program: &Resolved) {
        let Some(folder) = program.path.parent() else { return };
        if self.builder.is_guessed(folder) {
            return;
        }
        if let Some(packages) = outermost_node_modules(folder) {
            self.builder.guess(packages);
        } else if is_bin(folder) {
            self.bin_folder(folder);
        }
    }

    /// A package manager's script, with the package that it is part of.
    fn script(&mut self, path: &Path) {
        let Some(found) = self.builder.find(path) else { return };
        let is_script = [".js", ".cjs", ".mjs"].iter().any(|e| name_of(&found.path).ends_with(e));
        let runs = found.kind == Kind::Executable || (found.kind == Kind::File && is_script);
        if !runs || self.builder.writable.contains(&found.path) {
            return;
        }
        let is_packaged = outermost_node_modules(&found.path).is_some();
        let mut above = found.path.ancestors().skip(1).take(2);
        let root = above.find(|folder| project::has_manifest(folder, self.builder.disk));
        match root.filter(|root| !is_packaged && !self.builder.is_too_wide(root)) {
            Some(root) => {
                for part in ["bin", "dist", "lib", "node_modules", "package.json"] {
                    self.builder.guess(&root.join(part));
                }
            }
            None => self.installation_of(&found),
        }
        self.builder.read(&found, Origin::Toolchain);
    }

    fn variables(&mut self) {
        let env = self.context.env;
        for path in TOOLCHAIN_SCRIPTS.iter().filter_map(|name| env.path(name)) {
            self.script(path);
        }
        for value in TOOLCHAIN_PROGRAMS.iter().filter_map(|name| env.path(name)) {
            self.command(value);
            if let Some(line) = value.to_str().filter(|line| line.contains(' ')) {
                let programs = line.split_whitespace().take_while(|word| !word.starts_with('-'));
                programs.for_each(|word| self.command(Path::new(word)));
            }
        }
        for path in TOOLCHAIN_PREFIXES.iter().filter_map(|name| env.path(name)) {
            let bin = self.root(path).and_then(|root| self.root(&root.join("bin")));
            let is_new = |bin: &PathBuf| {
                !self.builder.is_guessed(bin) && !self.builder.writable.contains(bin)
            };
            if let Some(bin) = bin.filter(is_new) {
                self.bin_folder(&bin);
            }
        }
        if let Some(root) = env.npm_config("nodedir").and_then(|dir| self.root(Path::new(dir))) {
            let is_source = self.builder.disk.kind(&root.join("common.gypi")).is_file();
            for part in &NODEDIR_PARTS[..if is_source { NODEDIR_PARTS.len() } else { 1 }] {
                self.builder.guess(&root.join(part));
            }
        }
    }

    /// The real path of a folder that is said to hold a toolchain, if it may be one.
    fn root(&mut self, path: &Path) -> Option<PathBuf> {
        let found = self.builder.find(path)?;
        if found.kind != Kind::Folder || self.builder.is_too_wide(&found.path) {
            return None;
        }
        self.builder.keep_links(&found);
        Some(found.path)
    }
}

fn is_bin(folder: &Path) -> bool {
    matches!(name_of(folder), "bin" | "sbin" | "condabin")
}
