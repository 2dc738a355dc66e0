//! npm runs every script through its `script-shell`.

pub mod approvals;
mod identity;

use std::path::Path;

use anyhow::{Result, bail};
use semver::Version;

pub use super::node::lifecycle::environment as lifecycle_environment;
use super::node::npmrc::Config;
pub use super::node::registries::Registries;
use super::{Launch, Manager, Project, Script, Session, hook, hook_every_manager};
use crate::policy::Identity;
use crate::profile::modules::name_of;
use crate::text::shell_word;
pub use identity::{claimed, controls_its_tree, is_locked, note_run};

pub const PRELOAD: &str = "preload.cjs";

pub struct Npm;

impl Manager for Npm {
    fn programs(&self) -> &'static [&'static str] {
        &["npm", "npx"]
    }

    fn project(&self, launch: &Launch) -> Result<Project> {
        let mut project = match launch.option(&["--prefix", "-C"]).map(|p| launch.cwd.join(p)) {
            // npm would make it too.
            Some(prefix) => std::fs::create_dir_all(&prefix).map(|()| Project::at(&prefix))??,
            None => Project::around(&launch.cwd)?,
        };
        project.link_arguments(launch);
        Ok(project)
    }

    fn is_tested(&self, version: &Version) -> bool {
        matches!(version.major, 10..=12)
    }

    fn hook_environment(&self, launch: &mut Launch, session: &Session) -> Result<()> {
        // npm exports its `node-options` in place of NODE_OPTIONS, which would drop the preload.
        if let Some(options) = Config::load(launch, session).get("node-options") {
            launch.set("NODE_OPTIONS", options);
        }
        launch.set("npm_config_script_shell", session.hook()?);
        launch.preload(&session.write(PRELOAD, include_str!("../node/preload.cjs"))?);
        let options = launch.variable("NODE_OPTIONS").unwrap_or_default().to_owned();
        launch.set("npm_config_node_options", options);
        Ok(())
    }

    fn prepare(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        // npm takes any unambiguous start of a flag's name, after any number of dashes.
        refuse_flags(launch, |name| name.len() > 2 && "script-shell".starts_with(name))?;
        let config = Config::load(launch, session);
        session.registries = Registries::of(&config);
        adopt_shell(session, config.get("script-shell"))?;
        hook_every_manager(launch, session)
    }

    fn identify(
        &self,
        project: &Path,
        package: &Path,
        script: Option<&Script>,
    ) -> Option<Identity> {
        identity::identify(project, package, script)
    }

    fn is_users_command(&self, script: &Script) -> bool {
        script.event == "npx"
            && std::env::var_os("npm_command").is_some_and(|c| c == "exec" || c == "init")
    }

    fn is_clone(&self, folder: &Path) -> bool {
        name_of(folder).starts_with("git-clone")
            && folder.parent().is_some_and(|parent| parent.ends_with("_cacache/tmp"))
    }
}

/// Refuses a flag that would replace the hook. `is_harmful` gets its name without dashes or value.
pub fn refuse_flags(launch: &Launch, is_harmful: impl Fn(&str) -> bool) -> Result<()> {
    for word in launch.words().filter(|word| word.starts_with('-')) {
        let flag = word.split('=').next().unwrap_or(word);
        if is_harmful(flag.trim_start_matches('-').trim_start_matches("no-")) {
            bail!(
                "refusing {}: dependencies' scripts would run outside the jail\nleave it out; a \
                 script-shell in the project's settings is kept for the project's own scripts",
                shell_word(flag)
            );
        }
    }
    Ok(())
}

/// Keeps the user's own `script-shell`, or the one that the hook of `init` took the place of.
pub fn adopt_shell(session: &mut Session, configured: Option<&str>) -> Result<()> {
    let Some(shell) = configured else { return Ok(()) };
    if name_of(Path::new(shell)) == hook::NAME {
        let replaced =
            crate::install::installed_hook::replaced_shell(&session.project.root, &session.manager);
        session.shell = replaced.unwrap_or(session.shell.clone());
        return Ok(());
    }
    let path = shell.contains('/').then(|| session.project.root.join(shell));
    match path.or_else(|| session.find_program(shell)) {
        Some(path) if !hook::leads_to_buildjail(&path) => session.shell = path,
        _ => bail!("cannot use the script-shell {}; give a shell's full path", shell_word(shell)),
    }
    Ok(())
}
