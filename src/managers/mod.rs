//! How to hook each package manager, and how to learn a package's true identity from it.

pub mod approvals;
pub mod bun;
pub mod cargo;
pub mod context;
pub mod hook;
pub mod installed;
pub mod launch;
pub mod node;
pub mod npm;
pub mod pnpm;
pub mod project;
pub mod yarn;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use semver::Version;

use crate::policy::{Decision, Identity, Policy};
use crate::profile::{Request, modules};
pub use context::Session;
pub use hook::Script;
pub use installed::{Installed, installed};
pub use launch::{Launch, restore_variables};
use node::manifest;
pub use project::Project;

pub const ALL: &[&dyn Manager] = &[&npm::Npm, &pnpm::Pnpm, &yarn::Yarn, &bun::Bun];

pub trait Manager {
    /// The names of its programs, its own first.
    fn programs(&self) -> &'static [&'static str];

    /// The project that this command line works on.
    fn project(&self, launch: &Launch) -> Result<Project>;

    /// Whether the tests run every route against this release line.
    fn is_tested(&self, version: &Version) -> bool;

    /// Sets the variables that hook this manager. They are set whichever manager is wrapped, since a
    /// script can install another and start it.
    fn hook_environment(&self, launch: &mut Launch, session: &Session) -> Result<()>;

    /// Does the rest for a command of this manager, and refuses what would go round the hook.
    fn prepare(&self, launch: &mut Launch, session: &mut Session) -> Result<()>;

    /// As [`Self::prepare`], for a command that a script starts in a session that is under way.
    fn prepare_nested(&self, launch: &mut Launch, session: &mut Session) -> Result<()> {
        hook_every_manager(launch, session)
    }

    /// Whether the command runs the user's code in the manager's own process, and installs nothing.
    fn is_runtime(&self, _launch: &Launch) -> bool {
        false
    }

    /// Whether a child that looks like a dependency's script is known to be none.
    fn vouches_for(&self, _child: &crate::install::watcher::Process, _session: &Session) -> bool {
        false
    }

    /// Who is in the real folder `package`, or `None` if this manager did not put it there.
    /// Only the hook gives a `script`.
    fn identify(&self, project: &Path, package: &Path, script: Option<&Script>)
    -> Option<Identity>;

    /// The folder that the manager meant to start the script in, before links were followed.
    fn intended_folder(&self) -> Option<PathBuf> {
        Some(Path::new(&std::env::var_os("npm_package_json")?).parent()?.into())
    }

    /// Whether the script is a command that the user typed, as with `npx`, and no package's.
    fn is_users_command(&self, _script: &Script) -> bool {
        false
    }

    /// Whether this is the top of a temporary copy in which a git dependency is prepared.
    fn is_clone(&self, _folder: &Path) -> bool {
        false
    }

    /// Adds what a script needs to find its dependencies where they are not in `node_modules`.
    fn widen(&self, _script: &Script, _identity: &Identity, _request: &mut Request) {}
}

fn hook_every_manager(launch: &mut Launch, session: &Session) -> Result<()> {
    ALL.iter().try_for_each(|manager| manager.hook_environment(launch, session))
}

/// The manager that a program such as `/usr/bin/npx` or `pnpm.cjs` belongs to.
pub fn detect(program: &OsStr) -> Option<&'static dyn Manager> {
    let name = launch::plain_name(program);
    ALL.iter().copied().find(|manager| manager.programs().contains(&name))
}

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|manager| manager.programs()[0]).chain([cargo::PROGRAM]).collect()
}

/// Who is installed in `package`, going only by what no package can write.
pub fn identify(project: &Path, package: &Path) -> Identity {
    match (Project::at(project), package.canonicalize()) {
        (Ok(project), Ok(package)) => identify_real(&project, &package, None),
        _ => Identity::Unknown,
    }
}

pub fn identify_real(project: &Project, package: &Path, script: Option<&Script>) -> Identity {
    if is_nested_in_a_link(project, package) {
        return Identity::Unknown;
    }
    // npm comes last: its layout is what the others' look like from inside.
    let found = ALL.iter().rev().find_map(|it| it.identify(&project.root, package, script));
    found.unwrap_or(Identity::Unknown)
}

/// A `file:` dependency comes with whatever `node_modules` it likes, and its scripts can write that.
fn is_nested_in_a_link(project: &Project, package: &Path) -> bool {
    let holder = modules::outermost_node_modules(package).and_then(Path::parent);
    holder.is_some_and(|holder| project.is_in_a_link(holder))
}

/// A claim earns a package of unknown origin nothing, but is enough to stop it.
pub fn decide(
    policy: &Policy,
    identity: &Identity,
    folder: &Path,
    script: Option<&Script>,
) -> Decision {
    let is_unknown = *identity == Identity::Unknown;
    let claims = if is_unknown { claims(policy.project(), folder, script) } else { Vec::new() };
    let veto = claims.iter().find_map(|claim| policy.veto(claim));
    veto.map_or_else(|| policy.decide(identity), Decision::Skip)
}

/// Who the package is by its folder, its manifest, and the address that it is said to come from.
fn claims(project: &Path, folder: &Path, script: Option<&Script>) -> Vec<Identity> {
    let manifest = manifest::of(folder);
    let version = manifest["version"].as_str().unwrap_or_default();
    let names = [modules::split_package(folder).map(|(_, name)| name), manifest["name"].as_str()];
    let named = |name: &str| Identity::Registry { name: name.into(), version: version.into() };
    let resolved = [npm::claimed(project, folder, script), script.and_then(yarn::claimed)];
    names.into_iter().flatten().map(named).chain(resolved.into_iter().flatten()).collect()
}

/// yarn 1 and bun reach a workspace by its link at the top of `node_modules`, which no package can
/// write.
fn past_workspace_link(intended: PathBuf) -> PathBuf {
    let top = intended.ancestors().filter(|it| modules::split_package(it).is_some()).last();
    let followed = top.and_then(|link| {
        let target = link.read_link().ok()?;
        let real = link.canonicalize().ok()?.join(intended.strip_prefix(link).ok()?);
        modules::outermost_node_modules(&target).is_none().then_some(real)
    });
    followed.unwrap_or(intended)
}

/// Whether a package that `package` is nested in can have chosen or changed it.
fn is_at_anothers_mercy(project: &Path, package: &Path) -> bool {
    modules::enclosing_packages(package).any(|outer| npm::controls_its_tree(project, outer))
}

/// The outermost temporary clone at or above `folder`.
pub fn clone_around(folder: &Path) -> Option<&Path> {
    folder.ancestors().filter(|folder| ALL.iter().any(|manager| manager.is_clone(folder))).last()
}
