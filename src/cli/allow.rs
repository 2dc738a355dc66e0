//! `buildjail allow`

mod interactive;
mod listing;

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use clap::Args;

use super::options::Grants;
use crate::install::approvals::builds::Builds;
use crate::install::approvals::first_list::Started;
use crate::jail::Exit;
use crate::managers::approvals::{Dependency, build_command};
use crate::managers::{Installed, Project};
use crate::policy::edit::Draft;
use crate::policy::{Identity, Pattern, Permissions, Policy};
use crate::profile::Caller;
use crate::profile::modules::split_package;
use crate::report::say;
use crate::text::{inert, shell_word};

const EXAMPLES: &str = "\
One approval is enough: where the package manager keeps a list of its own, the package is added
to that too. Each key of the policy is written to the file that already has it, or else to
buildjail.json; allowBuilds goes where the manager reads it, if it does.

Examples:
  buildjail allow
  buildjail allow --interactive
  buildjail allow esbuild
  buildjail allow sharp@0.34.1 --allow-net github.com --allow-write ~/.cache/sharp";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A name, name@version, name@source, or a pattern such as @scope/*
    package: Option<String>,

    /// Go through the pending packages and the last install's remedies at a terminal
    #[arg(long, conflicts_with = "package")]
    interactive: bool,

    #[command(flatten)]
    grants: Grants,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let caller = Caller::current()?;
    let project = Project::around(&caller.cwd)?.root;
    let grants = crate::install::approvals::grants::permissions(
        arguments.grants.request(),
        &caller,
        &project,
    )?;
    super::print(&match &arguments.package {
        Some(package) => approve_and_show(package, &grants, &project, &caller.cwd)?,
        None if grants.is_empty() && arguments.interactive => {
            interactive::review(&project, &caller)?
        }
        None if grants.is_empty() => {
            listing::all(&Policy::load(&project)?, &Builds::of(&project)?, &caller.cwd)
        }
        None => {
            bail!("say which package gets the grant: buildjail allow PACKAGE {}", grants.as_flags())
        }
    })?;
    Ok(Exit::Code(0))
}

fn approve_and_show(
    text: &str,
    grants: &Permissions,
    project: &Path,
    cwd: &Path,
) -> Result<String> {
    let pattern: Pattern = text.parse().map_err(|why| anyhow!("{}: {why}", shell_word(text)))?;
    if !Policy::FILE_NAMES.iter().any(|name| project.join(name).exists()) {
        bail!("there is no package.json in or above {}; run this in a project", shell_word(cwd));
    }
    let mut builds = Builds::of(project)?;
    let is_installed = builds.installed.iter().any(|it| pattern.matches(&it.identity));
    if !is_installed {
        refuse_lookalike(&pattern, &builds)?;
    }
    let mut out = approve(&pattern, grants, project, &mut builds)? + "\n";
    let policy = Policy::load(project)?;
    let mut building = builds.with_scripts();
    building.retain(|it| pattern.matches(&it.identity));
    if building.is_empty() && is_installed {
        return Ok(out + "It has no install script at present.");
    }
    for package in &building {
        out += &listing::jail(&policy, &builds, &package.dependency(), Some(package), cwd);
    }
    if !is_installed {
        say(&format!("nothing installed matches {pattern} yet"));
        if pattern.has_wildcard() && builds.approvals.allow_list().is_some() {
            let manager = builds.approvals.program();
            return Ok(
                out + &format!("{manager} takes no wildcard, so run this again after the install.")
            );
        }
        let package = builds.matching(&pattern).pop();
        let package = package.unwrap_or_else(|| Dependency::new(pattern.example()));
        out += &listing::jail(&policy, &builds, &package, None, cwd);
    }
    Ok(format!("{out}\nTo build it: {}", how_to_build(&builds, &[pattern])))
}

/// Records the approval in the policy and in the manager's own list, and returns a line on that.
fn approve(
    pattern: &Pattern,
    grants: &Permissions,
    project: &Path,
    builds: &mut Builds,
) -> Result<String> {
    let mut draft = Draft::open(project)?;
    let before = draft.policy()?;
    let mut notes = ensure_list(&mut draft, builds, pattern)?;
    if draft.policy()?.has_allow_list() {
        draft.approve(&pattern.to_string(), grants)?;
    } else {
        draft.approve_without_list(pattern, grants)?;
    }
    builds.approvals.approve(&mut draft, pattern, &builds.matching(pattern))?;
    let changed = draft.save()?;
    builds.reload();

    let hosts = before.entry(pattern).hosts;
    if grants.network && !hosts.is_empty() {
        let hosts = Permissions { hosts, ..Permissions::default() }.as_flags();
        notes.push(format!("--network has replaced {hosts}; it covers only public addresses"));
    }
    notes.iter().for_each(|note| say(note));
    let files: Vec<_> = changed.iter().filter_map(|file| file.file_name()).map(inert).collect();
    let pattern = inert(pattern.to_string());
    Ok(match files.as_slice() {
        [] => format!("{pattern} is already approved"),
        files => format!("approved {pattern} in {}", files.join(" and ")),
    })
}

/// A list that held only the package in hand would turn every other build off. Returns what to say.
fn ensure_list(draft: &mut Draft, builds: &Builds, in_hand: &Pattern) -> Result<Vec<String>> {
    if draft.policy()?.has_allow_list() {
        return Ok(Vec::new());
    }
    let Started { patterns, warnings } =
        crate::install::approvals::first_list::start_list(draft, builds, Some(in_hand))?;
    let started = patterns.map(|patterns| {
        let others = match Vec::from_iter(patterns).join(", ") {
            none if none.is_empty() => none,
            list => format!(" with the other packages that build ({list})"),
        };
        format!("started allowBuilds{others}; from now on a package builds only if it is listed")
    });
    Ok(started.into_iter().chain(warnings).collect())
}

/// A rebuild does nothing for a package that is not installed.
fn how_to_build(builds: &Builds, patterns: &[Pattern]) -> String {
    let building: Vec<_> = builds.with_scripts().into_iter().map(Installed::dependency).collect();
    let of = |pattern: &Pattern| {
        let own = building.iter().filter(|it| pattern.matches(&it.identity));
        Some(Vec::from_iter(own.cloned())).filter(|own| !own.is_empty())
    };
    let packages: Vec<_> = patterns.iter().map(of).collect();
    let installed: Vec<_> = packages.iter().flatten().flatten().cloned().collect();
    let install = packages.contains(&None).then(|| build_command(&*builds.approvals, &[]));
    let rebuild = (!installed.is_empty()).then(|| build_command(&*builds.approvals, &installed));
    Vec::from_iter(install.into_iter().chain(rebuild)).join(" && ")
}

/// Approving a name would do nothing for an installed package that only goes by that name.
fn refuse_lookalike(pattern: &Pattern, builds: &Builds) -> Result<()> {
    let name = pattern.to_string();
    let is_named = |it: &&Installed| split_package(&it.folder).is_some_and(|(_, own)| own == name);
    let claims_name = |it: &&Installed| it.identity.name() == Some(&name);
    let Some(package) = builds.installed.iter().find(|it| is_named(it) || claims_name(it)) else {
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
