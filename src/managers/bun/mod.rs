//! bun runs every script with the first `bash` on the `PATH` that it was started with.

pub(super) mod approvals;
mod lockfile;

use std::env::{join_paths, split_paths};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};

use super::npm::{self, config::Config};
use super::{
    Launch, Manager, Project, Script, Session, intended_past_workspace_link, is_at_anothers_mercy,
    manifest, node_gyp,
};
use crate::policy::Identity;
use crate::report::style::Tone;
use lockfile::Lockfile;

const RESOLVING: &[&str] =
    &["install", "i", "add", "a", "update", "up", "remove", "rm", "r", "uninstall", "dedupe"];

pub struct Bun;

impl Manager for Bun {
    fn programs(&self) -> &'static [&'static str] {
        &["bun", "bunx"]
    }

    fn project(&self, launch: &Launch) -> Result<Project> {
        Project::around_cwd_flag(launch)
    }

    fn prepare(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        if let Some(bash) = session.find_program("bash") {
            session.shell = bash;
        }
        let config = Config::load(launch, session);
        session.registries = npm::Registries::of(&config);
        npm::hook_scripts(launch, session, &config)?;
        node_gyp::borrow_from_npm(launch, session)?;
        let hooks = session.hook_named("bash")?.parent().map(Path::to_owned);
        let path =
            hooks.into_iter().chain(split_paths(launch.variable("PATH").unwrap_or_default()));
        let path = join_paths(path).context("TMPDIR must have no colon in it")?;
        launch.env.insert("PATH".into(), path);
        fix_lockfile(launch, session)
    }

    fn prepare_nested(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        // A file that bun runs is a part of the script that started it.
        let first = launch.words().find(|word| !word.starts_with('-') && *word != "run");
        if !(subcommand(launch).is_some() && first.is_some_and(|word| word.contains('.'))) {
            launch.forget_outer_script();
        }
        self.prepare(launch, session)
    }

    fn identify(
        &self,
        project: &Path,
        package: &Path,
        script: Option<&Script>,
    ) -> Option<Identity> {
        let folder = match script {
            Some(script) => (script.session.manager == "bun").then_some(&*script.session.folder)?,
            None => is_installed_by_bun(project).then_some(project)?,
        };
        let found = Lockfile::read(folder).identify(project, package);
        Some(found.filter(|_| !is_at_anothers_mercy(project, package)).unwrap_or(Identity::Unknown))
    }

    fn intended_folder(&self) -> Option<PathBuf> {
        intended_past_workspace_link()
    }
}

fn is_installed_by_bun(project: &Path) -> bool {
    let others = [".package-lock.json", ".modules.yaml", ".yarn-integrity", ".yarn-state.yml"];
    project.join(lockfile::NAME).exists()
        && !others.iter().any(|record| project.join("node_modules").join(record).exists())
}

fn subcommand(launch: &Launch) -> Option<&str> {
    launch.words().find(|word| !word.starts_with('-')).filter(|_| launch.manager_name() == "bun")
}

/// Only the lockfile says who is in which folder, and bun saves it after the scripts have run.
/// So the session gets a copy, brought up to date first, wherever bun is then sure to follow it.
fn fix_lockfile(launch: &mut Launch, session: &Session) -> Result<()> {
    let has = |flags: &[&str]| launch.words().any(|word| flags.contains(&word));
    let path = session.project.root.join(lockfile::NAME);
    let resolves = subcommand(launch).is_some_and(|name| RESOLVING.contains(&name));
    let is_frozen = matches!(subcommand(launch), Some("ci" | "pm"))
        || resolves && has(&["--frozen-lockfile", "--production", "-p"]);
    let is_idle = has(&["--dry-run", "--lockfile-only", "--ignore-scripts", "--help", "-h"]);
    if is_idle || !resolves && !is_frozen || has(&["-g", "--global"]) {
        return Ok(());
    }
    // A script can start bun in another project, which leaves this one's lockfile as it is.
    if !Bun.project(launch).is_ok_and(|project| project.root == session.project.root) {
        return Ok(());
    }
    let is_unsaved = has(&["--no-save", "-i", "--interactive"]);
    let is_current = is_frozen || !is_unsaved && resolve(launch, &path)?;
    match manifest::read_text(&path) {
        Ok(text) if is_current => drop(session.write(lockfile::NAME, &text)?),
        _ if is_unsaved || path.with_extension("lockb").exists() => launch.notices.add(
            Tone::Warning,
            "warning: with no up-to-date bun.lock, no package can be identified, so only the \
             policy's \"*\" entries apply"
                .to_owned(),
        ),
        _ => {}
    }
    Ok(())
}

/// Returns whether it worked. If not, the real command will say why.
fn resolve(launch: &Launch, lockfile: &Path) -> Result<bool> {
    let before = manifest::read_text(lockfile).ok();
    let mut first = launch.clone();
    let flags = ["--lockfile-only", "--ignore-scripts"];
    let end = launch.words().count();
    first.arguments.splice(end..end, flags.map(Into::into));
    first.arguments.retain(|word| word != "--trust");
    if !first.command().stdin(Stdio::null()).output().is_ok_and(|end| end.status.success()) {
        return Ok(false);
    }
    // bun builds a package that is already installed when it sees that trust in it is new.
    if let Some((before, after)) = before.zip(manifest::read_text(lockfile).ok()) {
        let wanted = lockfile::with_trust_of(&before, &after);
        if wanted != after {
            fs::write(lockfile, wanted).context("cannot write bun.lock")?;
        }
    }
    Ok(true)
}
