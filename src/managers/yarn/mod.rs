//! yarn 1 is hooked by a preload, and later yarns by a plugin. Both are always set, since a
//! project's settings can make one yarn start another. Each gives the hook a locator.

pub mod approvals;
mod locator;
mod records;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use semver::Version;
use serde::Deserialize;

use super::node::npmrc::Config;
use super::node::registries::Registries;
use super::node::{manifest, node_gyp};
use super::{
    Launch, Manager, Project, Script, Session, clone_around, hook_every_manager,
    is_at_anothers_mercy, npm, past_workspace_link,
};
use crate::install::bin_shadowing;
use crate::install::watcher::Process;
use crate::policy::Identity;
use crate::profile::modules::{name_of, outermost_node_modules};
use crate::profile::{EnvGrant, Request};

/// Where Plug'n'Play unpacks the packages that build.
pub const UNPLUGGED: &str = ".yarn/unplugged";

pub struct Yarn;

/// What the plugin knows that a script needs, in a file named after the script's bin folder.
#[derive(Deserialize)]
struct Needs {
    read: Vec<PathBuf>,
    env: std::collections::BTreeMap<String, String>,
}

impl Manager for Yarn {
    fn programs(&self) -> &'static [&'static str] {
        &["yarn", "yarnpkg"]
    }

    fn project(&self, launch: &Launch) -> Result<Project> {
        Project::around_cwd_flag(launch)
    }

    fn is_tested(&self, version: &Version) -> bool {
        matches!(version.major, 1 | 3 | 4)
    }

    fn hook_environment(&self, launch: &mut Launch, session: &Session) -> Result<()> {
        session.write("yarn-classic.cjs", include_str!("classic.cjs"))?;
        session.write(
            "system-programs.json",
            &serde_json::to_string(bin_shadowing::SYSTEM_PROGRAMS)?,
        )?;
        let plugin = session.write("yarn-plugin.cjs", include_str!("plugin.cjs"))?;
        ensure!(!plugin.to_string_lossy().contains(';'), "TMPDIR must have no semicolon in it");
        let others = launch.variable("YARN_PLUGINS").unwrap_or_default().to_string_lossy();
        let others =
            others.split(';').filter(|other| !other.is_empty() && plugin != Path::new(other));
        let mut plugins = OsString::from(&plugin);
        others.for_each(|other| plugins.push(format!(";{other}")));
        launch.set("YARN_PLUGINS", plugins);
        Ok(())
    }

    fn prepare(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        session.registries = Registries::of(&Config::load(launch, session));
        node_gyp::borrow_from_npm(launch, session)?;
        hook_every_manager(launch, session)
    }

    /// From version 2 on, yarn runs a project's scripts in a shell of its own, which can change folder.
    fn vouches_for(&self, child: &Process, _session: &Session) -> bool {
        let manifest = child.variable("BERRY_BIN_FOLDER").and(child.variable("npm_package_json"));
        manifest.map(Path::new).is_some_and(|manifest| {
            outermost_node_modules(manifest).is_none() && clone_around(manifest).is_none()
        })
    }

    fn prepare_nested(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        launch.forget_outer_script();
        self.prepare(launch, session)
    }

    fn identify(
        &self,
        project: &Path,
        package: &Path,
        script: Option<&Script>,
    ) -> Option<Identity> {
        let found = match script {
            Some(script) => {
                let text = script.locator.as_deref()?;
                // yarn 1 passes the registry of its own settings on in the environment.
                let launch = Launch::new(&["yarn".into()]).ok();
                let config = launch.map(|launch| Config::of(&launch, project, None));
                let own = config.as_ref().map(Registries::of).unwrap_or_default();
                locator::identity(text, &[&script.session.registries, &own])
            }
            None => records::identify(project, package)?,
        };
        Some(if is_at_anothers_mercy(project, package) { Identity::Unknown } else { found })
    }

    fn intended_folder(&self) -> Option<PathBuf> {
        npm::Npm.intended_folder().map(past_workspace_link)
    }

    fn is_clone(&self, folder: &Path) -> bool {
        let name = name_of(folder);
        let of_classic =
            name.ends_with(".prepare") && folder.parent().is_some_and(|it| name_of(it) == ".tmp");
        let of_modern = name.starts_with("xfs-") && folder.join(".git").is_dir();
        (of_classic || of_modern) && outermost_node_modules(folder).is_none()
    }

    fn widen(&self, script: &Script, _identity: &Identity, request: &mut Request) {
        let bin = std::env::var_os("BERRY_BIN_FOLDER").filter(|_| script.locator.is_some());
        let Some(bin) = bin else { return };
        let file = script.session.folder.join(format!("needs-{}.json", name_of(bin.as_ref())));
        let Ok(needs) = serde_json::from_value::<Needs>(manifest::read_json(&file)) else { return };
        request.dependencies.extend(needs.read);
        let variables =
            needs.env.into_iter().map(|(name, it)| EnvGrant::Set(name.into(), it.into()));
        request.env.splice(0..0, variables);
    }
}

/// Who yarn says the script is for, whoever may have changed the package since.
pub fn claimed(script: &Script) -> Option<Identity> {
    Some(locator::identity(script.locator.as_deref()?, &[&script.session.registries]))
}

/// Whether `folder` is a package of the `pnpm` linker: `node_modules/.store/ENTRY/package`.
pub fn is_in_store(folder: &Path) -> bool {
    let store = outermost_node_modules(folder).map(|modules| modules.join(".store"));
    name_of(folder) == "package" && folder.ancestors().nth(2) == store.as_deref()
}
