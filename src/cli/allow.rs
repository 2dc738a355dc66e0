//! `buildjail allow`

mod listing;
mod recording;
pub(super) mod starting;

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use clap::Args;

use super::options::Grants;
use crate::jail::Exit;
use crate::managers::pnpm::approvals::Approvals;
use crate::managers::{Installed, Project, installed};
use crate::policy::edit::Draft;
use crate::policy::{Identity, Pattern, Permissions, Policy};
use crate::profile::Caller;
use crate::profile::modules::split_package;
use crate::report::say;
use crate::text::{inert, shell_word};
use starting::Started;

const EXAMPLES: &str = "\
Each key is written to the file that already has it, or else to buildjail.json. Under pnpm,
allowBuilds goes to pnpm-workspace.yaml.

Examples:
  buildjail allow
  buildjail allow esbuild
  buildjail allow sharp@0.34.1 --allow-net github.com --allow-write ~/.cache/sharp";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A name, name@version, name@source, or a pattern such as @scope/*
    package: Option<String>,

    #[command(flatten)]
    grants: Grants,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let caller = Caller::current()?;
    let project = Project::around(&caller.cwd)?.root;
    let grants = recording::permissions(arguments.grants.request(), &caller, &project)?;
    super::print(&match &arguments.package {
        Some(package) => approve(package, &grants, &project, &caller.cwd)?,
        None if grants.is_empty() => listing::all(
            &Policy::load(&project)?,
            &Approvals::of(&project)?,
            &installed(&project)?,
            &caller.cwd,
        ),
        None => {
            bail!("say which package gets the grant: buildjail allow PACKAGE {}", grants.as_flags())
        }
    })?;
    Ok(Exit::Code(0))
}

fn approve(text: &str, grants: &Permissions, project: &Path, cwd: &Path) -> Result<String> {
    let pattern: Pattern = text.parse().map_err(|why| anyhow!("{}: {why}", shell_word(text)))?;
    let markers = ["package.json", "buildjail.json", "pnpm-workspace.yaml", "aube-workspace.yaml"];
    if !markers.iter().any(|name| project.join(name).exists()) {
        bail!("there is no package.json in or above {}; run this in a project", shell_word(cwd));
    }
    let packages = installed(project)?;
    let matched: Vec<_> = packages.iter().filter(|it| pattern.matches(&it.identity)).collect();
    if matched.is_empty() {
        refuse_lookalike(&pattern, &packages)?;
    }

    let mut draft = Draft::open(project)?;
    let before = draft.policy()?;
    let mut notes = Vec::new();
    if !before.has_allow_list() {
        notes = start_list(&mut draft, &packages, &pattern)?;
    }
    draft.approve(text, grants)?;
    let policy = draft.policy()?;
    let changed = draft.save()?;

    let hosts = before.entry(&pattern).hosts;
    if grants.network && !hosts.is_empty() {
        let hosts = Permissions { hosts, ..Permissions::default() }.as_flags();
        notes.push(format!("--network has replaced {hosts}; it covers only public addresses"));
    }
    if matched.is_empty() {
        notes.push(format!("nothing installed matches {pattern} yet"));
    }
    notes.iter().for_each(|note| say(note));

    let files: Vec<_> = changed.iter().filter_map(|file| file.file_name()).map(inert).collect();
    let mut out = match files.as_slice() {
        [] => format!("{} is already approved\n", inert(text)),
        files => format!("approved {} in {}\n", inert(text), files.join(" and ")),
    };
    let (building, idle): (Vec<_>, Vec<_>) =
        matched.into_iter().partition(|it| !it.scripts.is_empty());
    for package in &building {
        out += &listing::jail(&policy, &package.identity, Some(package), cwd);
    }
    match idle.first() {
        _ if !building.is_empty() => out += "\nThis takes effect at the next install or rebuild.",
        Some(_) => out += "It has no install script at present.",
        None => out += &listing::jail(&policy, &pattern.example(), None, cwd),
    }
    Ok(out)
}

/// A list that held only the new package would turn every other build off.
fn start_list(
    draft: &mut Draft,
    packages: &[Installed],
    approved: &Pattern,
) -> Result<Vec<String>> {
    let others = packages.iter().filter(|package| !approved.matches(&package.identity));
    let Started { patterns, warnings } = starting::start_list(draft, others)?;
    let others = match Vec::from_iter(patterns).join(", ") {
        none if none.is_empty() => none,
        list => format!(" with the other builds that are installed ({list})"),
    };
    let started =
        format!("started allowBuilds{others}; from now on a package builds only if it is listed");
    Ok([vec![started], warnings].concat())
}

/// Approving a name would do nothing for an installed package that only goes by that name.
fn refuse_lookalike(pattern: &Pattern, packages: &[Installed]) -> Result<()> {
    let name = pattern.to_string();
    let is_named = |it: &&Installed| split_package(&it.folder).is_some_and(|(_, own)| own == name);
    let claims_name = |it: &&Installed| it.identity.name() == Some(&name);
    let Some(package) = packages.iter().find(|it| is_named(it) || claims_name(it)) else {
        return Ok(());
    };
    match (&package.identity, package.identity.pattern()) {
        (Identity::Unknown, _) | (_, None) => say(&format!(
            "warning: no lockfile or store layout shows that {} is {name}, so this does not apply \
             to it until it is installed again",
            shell_word(&package.folder)
        )),
        (identity, Some(own)) => bail!(
            "the installed {name} is really {}, which that name does not match\nto approve it, run: \
             buildjail allow {}",
            inert(identity.to_string()),
            shell_word(own)
        ),
    }
    Ok(())
}
