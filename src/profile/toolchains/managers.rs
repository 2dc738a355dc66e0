//! Version managers, whose shims reach into a root folder that they find through `HOME`.

use std::path::{Path, PathBuf};

use super::selection::is_free_of_secrets;
use super::{Search, is_bin};
use crate::profile::environment::is_secret_name;
use crate::profile::modules::name_of;
use crate::profile::paths::{Kind, Resolver};

pub struct Manager {
    /// Also the name of its program.
    pub name: &'static str,
    /// Names the root.
    variable: &'static str,
    /// The root's usual places in the home folder.
    usual: &'static [&'static str],
    /// The folders whose entries are installed versions; `*` is any name.
    installs: &'static [&'static str],
    /// Settings that a user may have put in an installed version.
    install_secrets: &'static [&'static str],
    /// The files that choose a version for a folder and all below it.
    pub selectors: &'static [&'static str],
}

const NODE_SECRETS: &[&str] = &["etc/npmrc"];
const ANY_SECRETS: &[&str] = &["etc/npmrc", "etc/gemrc", "pip.conf", ".condarc"];

const MANAGERS: &[Manager] = &[
    Manager {
        name: "pyenv",
        variable: "PYENV_ROOT",
        usual: &[".pyenv"],
        installs: &["versions", "versions/*/envs"],
        install_secrets: &["pip.conf", ".condarc"],
        selectors: &[".python-version"],
    },
    Manager {
        name: "rbenv",
        variable: "RBENV_ROOT",
        usual: &[".rbenv"],
        installs: &["versions"],
        install_secrets: &["etc/gemrc"],
        selectors: &[".ruby-version"],
    },
    Manager {
        name: "nodenv",
        variable: "NODENV_ROOT",
        usual: &[".nodenv"],
        installs: &["versions"],
        install_secrets: NODE_SECRETS,
        selectors: &[".node-version"],
    },
    Manager {
        name: "goenv",
        variable: "GOENV_ROOT",
        usual: &[".goenv"],
        installs: &["versions"],
        install_secrets: &[],
        selectors: &[".go-version"],
    },
    Manager {
        name: "asdf",
        variable: "ASDF_DATA_DIR",
        usual: &[".asdf"],
        installs: &["installs/*"],
        install_secrets: ANY_SECRETS,
        selectors: &[".tool-versions"],
    },
    Manager {
        name: "mise",
        variable: "MISE_DATA_DIR",
        usual: &[".local/share/mise"],
        installs: &["installs/*"],
        install_secrets: ANY_SECRETS,
        selectors: &[".tool-versions", "mise.toml", ".mise.toml"],
    },
    Manager {
        name: "volta",
        variable: "VOLTA_HOME",
        usual: &[".volta"],
        installs: &["tools/image/node"],
        install_secrets: NODE_SECRETS,
        selectors: &[],
    },
    Manager {
        name: "rustup",
        variable: "RUSTUP_HOME",
        usual: &[".rustup"],
        installs: &[],
        install_secrets: &[],
        selectors: &["rust-toolchain", "rust-toolchain.toml"],
    },
    Manager {
        name: "pnpm",
        variable: "PNPM_HOME",
        usual: &[".local/share/pnpm", "Library/pnpm"],
        installs: &["nodejs"],
        install_secrets: NODE_SECRETS,
        selectors: &[],
    },
    Manager {
        name: "corepack",
        variable: "COREPACK_HOME",
        usual: &[".cache/node/corepack"],
        installs: &[],
        install_secrets: &[],
        selectors: &[],
    },
];

impl Search<'_, '_> {
    pub(super) fn version_managers(&mut self) {
        for manager in MANAGERS {
            let Some(root) = self.manager_root(manager) else { continue };
            if !self.builder.writable.contains(&root) {
                self.builder.guess(&root);
                self.hide_secrets(manager, &root);
            }
            self.found.env.insert(manager.variable.into(), root.into());
            self.version_selection(manager);
        }
    }

    /// The manager's root, if the manager is in use.
    fn manager_root(&mut self, manager: &Manager) -> Option<PathBuf> {
        let context = self.context;
        let candidates: Vec<PathBuf> = match context.env.path(manager.variable) {
            Some(named) => vec![named.into()],
            None => {
                let shims = self.folders.iter().filter(|folder| name_of(folder) == "shims");
                let beside_shims = shims
                    .filter_map(|shims| shims.parent())
                    .filter(|root| name_of(root).trim_start_matches('.') == manager.name);
                let usual = manager.usual.iter().filter_map(|path| Some(context.home?.join(path)));
                beside_shims.map(Into::into).chain(usual).collect()
            }
        };
        let in_use = candidates.iter().find(|path| {
            self.builder.find(path).is_some_and(|root| self.is_in_use(manager, &root.path))
        })?;
        // PNPM_HOME is often a general `bin` folder, which gets the stricter treatment of one.
        self.root(in_use).filter(|root| !is_bin(root))
    }

    fn is_in_use(&self, manager: &Manager, root: &Path) -> bool {
        // rustup's shims are in Cargo's folder, which counts even where the user made it writable.
        let is_cargo_bin = |entry: &PathBuf| entry.ends_with(".cargo/bin");
        self.folders.iter().any(|folder| folder.starts_with(root))
            || (manager.name == "rustup" && self.context.env.search_path().iter().any(is_cargo_bin))
            || self.on_path(Path::new(manager.name)).is_some()
    }

    fn hide_secrets(&mut self, manager: &Manager, root: &Path) {
        let disk = self.builder.disk;
        for (name, is_link) in disk.list(root) {
            if !is_link && is_private_entry(&root.join(&name), disk) {
                self.builder.hide(root.join(name));
            }
        }
        for pattern in manager.installs {
            for install in self.folders_matching(root, &format!("{pattern}/*")) {
                for secret in manager.install_secrets {
                    let found = disk.existing(&install.join(secret));
                    if let Some(found) = found.filter(|found| found.kind.is_file()) {
                        self.builder.hide(found.path);
                    }
                }
            }
        }
    }

    fn folders_matching(&self, root: &Path, pattern: &str) -> Vec<PathBuf> {
        let disk = self.builder.disk;
        pattern.split('/').fold(vec![root.into()], |folders: Vec<PathBuf>, step| {
            let children = folders.iter().flat_map(|folder| match step {
                "*" => disk.list(folder).iter().map(|(name, _)| folder.join(name)).collect(),
                name => vec![folder.join(name)],
            });
            children.filter(|child| disk.kind(child) == Kind::Folder).collect()
        })
    }
}

/// Whether an entry of a manager's root may hold credentials, or the code of other projects.
/// A plain checkout of a manager has none, which lets one rule cover its root.
fn is_private_entry(path: &Path, disk: &Resolver) -> bool {
    const HARMLESS: &[&str] = &[".tools", ".github", ".gitattributes", ".editorconfig", ".vimrc"];
    const PRIVATE: &[&str] =
        &["", "config", "etc", "env", "vars", "hooks", "log", "store", "git", "npmrc"];
    match name_of(path) {
        ".git" => !disk.text(&path.join("config")).is_some_and(|text| is_free_of_secrets(&text)),
        name if HARMLESS.contains(&name) || name.ends_with("ignore") => false,
        name => {
            let stem = name.split('.').next().unwrap_or_default();
            PRIVATE.contains(&stem) || is_secret_name(name.as_bytes())
        }
    }
}
