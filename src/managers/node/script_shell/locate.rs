//! Which project a script belongs to, where no record says so.
//!
//! A project's policy can lift the jail, so nothing that a package wrote may pass for one: not a
//! folder in `node_modules`, a git dependency's clone, or a `file:` dependency.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::managers::node::{Config, WORKSPACE_FILE, manifest};
use crate::managers::{Launch, Project, clone_around};
use crate::policy::Route;
use crate::profile::modules::{name_of, outermost_node_modules};

/// npm's commands that run scripts only in a folder that the user has named.
const RUN_WHERE_TOLD: [&str; 9] =
    ["run", "run-script", "test", "start", "stop", "restart", "version", "pack", "publish"];

/// `npm` or `pnpm`. Other programs that obey `script-shell` count as npm.
pub fn manager(launch: &Launch) -> &'static str {
    let agent = launch.variable("npm_config_user_agent").unwrap_or_default().to_string_lossy();
    if !is_npm(launch) && agent.starts_with("pnpm/") { "pnpm" } else { "npm" }
}

/// npm inherits the user agent of a pnpm above it, but always names its own program.
fn is_npm(launch: &Launch) -> bool {
    let program = Path::new(launch.variable("npm_execpath").unwrap_or_default());
    name_of(program).starts_with("npm") || name_of(program).starts_with("npx")
}

/// What is installed for no project, as with `npm -g`, gets `nowhere`, a folder with no policy.
pub fn project(launch: &Launch, nowhere: &Path) -> Result<Project> {
    let here = &*launch.cwd;
    let named = |name: &str| {
        let folder = Path::new(launch.variable(name)?).canonicalize().ok()?;
        clone_around(&folder).is_none().then_some(folder)
    };
    let is = |name, value| launch.variable(name).is_some_and(|it| it == value);
    let is_global = is("npm_config_global", "true") || is("npm_config_location", "global");
    let prefix = named("npm_config_local_prefix").filter(|_| is_npm(launch));
    let around = |start: Option<PathBuf>| match start {
        Some(start) => Project::around(outside_node_modules(&start)),
        None => Project::at(nowhere),
    };

    if clone_around(here).is_some() {
        // To the manager that installs in a clone, that is the project. The shell's PWD is older.
        let start = prefix.or_else(|| named("INIT_CWD")).or_else(|| named("PWD"));
        return around(start.filter(|_| !is_global));
    }
    let holder = outside_node_modules(here);
    let is_installed = holder != here;
    let is_told = RUN_WHERE_TOLD.iter().any(|command| is("npm_command", *command));
    if is_npm(launch) && !is_told {
        let mut project = around(prefix)?;
        if project.owns(here) {
            return Ok(project);
        }
        let is_inside = here.starts_with(&project.root) || project.is_in_a_link(here);
        if is_global || is_installed && !is_inside {
            project = Project::at(nowhere)?;
        }
        // `npm install ../lib` runs that folder's scripts before it is in package.json.
        if !is_installed && !here.starts_with(&project.root) && !project.is_in_a_link(here) {
            let name = manifest::of(here)["name"].as_str().unwrap_or(name_of(here)).into();
            project.linked.insert(here.into(), name);
        }
        return Ok(project);
    }

    let is_for_no_project = is("npm_command", "dlx")
        || named("INIT_CWD").is_some_and(|start| is_among_global_packages(&start, launch));
    if is_installed && is_for_no_project {
        return Project::at(nowhere);
    }
    // pnpm builds a `file:` dependency in a copy, so any other script is one that was asked for.
    let started_in = || around(named("INIT_CWD"));
    if let Ok(project) = started_in()
        && is_in_renamed_modules(here, &project, launch)
    {
        return Ok(project);
    }
    let is_package = ["package.json", WORKSPACE_FILE].iter().any(|it| holder.join(it).exists());
    if is_installed && !is_package {
        // pnpm's store of packages for all projects.
        return started_in();
    }
    let own = Project::around(holder)?;
    let is_elsewhere = named("INIT_CWD").is_some_and(|start| !own.owns(&start));
    let outer = is_elsewhere.then(started_in).and_then(Result::ok);
    // A jail can write a `file:` dependency of the project from which the script was started.
    let holds_it = |outer: &Project| {
        here.ancestors()
            .take_while(|it| !outer.owns(it))
            .any(|it| outer.linked.contains_key(it) && !outer.root.starts_with(it))
    };
    Ok(outer.filter(holds_it).unwrap_or(own))
}

/// pnpm installs global packages from a folder that looks like a project.
fn is_among_global_packages(folder: &Path, launch: &Launch) -> bool {
    let home = launch.variable("PNPM_HOME").and_then(|it| Path::new(it).canonicalize().ok());
    home.is_some_and(|home| folder.starts_with(home.join("global")))
        || folder.ancestors().any(|above| above.ends_with("pnpm/global"))
}

fn outside_node_modules(path: &Path) -> &Path {
    outermost_node_modules(path).and_then(Path::parent).unwrap_or(path)
}

/// Whether `folder` lies where pnpm's `modulesDir` setting puts packages in place of `node_modules`.
fn is_in_renamed_modules(folder: &Path, project: &Project, launch: &Launch) -> bool {
    let settings = manifest::read_yaml(&project.root.join(WORKSPACE_FILE));
    let config = Config::of(launch, &project.root, None);
    let from_environment = launch.variable("pnpm_config_modules_dir").and_then(|it| it.to_str());
    let names = [settings["modulesDir"].as_str(), config.get("modules-dir"), from_environment];
    names.into_iter().flatten().any(|name| {
        project.own_folders().any(|own| folder.starts_with(Route::to(&own.join(name)).end))
    })
}
