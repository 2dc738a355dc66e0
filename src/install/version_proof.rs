//! A new release of a manager can open a route round the hook. So one that the tests do not cover
//! must first jail a canary, on its install and its rebuild route.

use std::ffi::OsString;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use semver::Version;

use super::canary::{Canary, Ran};
use super::installed_hook;
use crate::managers::node::manifest;
use crate::managers::{Launch, Manager, Project, Session};
use crate::profile::modules::enclosing_packages;
use crate::report::say;
use crate::text::inert;

/// Names the canary's project to the `wrap` that installs it, which must not start another canary.
const CANARY_VARIABLE: &str = "BUILDJAIL_CANARY";

/// `plain` is the command as the user gave it, and `hooked` the same with the hook set.
pub fn require_proof(
    manager: &dyn Manager,
    plain: &Launch,
    hooked: &Launch,
    session: &Session,
    is_nested: bool,
) -> Result<()> {
    let path = hooked.variable("PATH");
    // A command that is missing gets its own error.
    let Ok(program) = which::which_in(&hooked.program[0], path, &hooked.cwd) else { return Ok(()) };
    let mut hasher = DefaultHasher::new();
    (&program, &hooked.program[1..], &hooked.cwd).hash(&mut hasher);
    let checked = format!("version-checked-{:x}", hasher.finish());
    let is_canary = plain.variable(CANARY_VARIABLE) == Some(plain.cwd.as_os_str());
    if is_canary || session.folder.join(&checked).exists() {
        return Ok(());
    }
    // A script can start a manager in another project, which then chooses the version.
    let nearest = Project::around(&hooked.cwd).ok().filter(|_| is_nested);
    let project = nearest.map_or_else(|| session.project.root.clone(), |project| project.root);
    if !is_plainly_tested(manager, hooked, &program, &project) {
        match ask(manager, hooked, &project) {
            Ok(version) if manager.is_tested(&version) => {}
            Ok(version) => prove_once(manager, &version, plain, &project)?,
            Err(error) => prove(manager, "of an unknown version", plain, &project)
                .with_context(|| format!("{error:#}"))?,
        }
    }
    session.write(&checked, "").map(drop)
}

/// Whether manifests leave no doubt of it. Asking a manager takes up to half a second.
fn is_plainly_tested(
    manager: &dyn Manager,
    launch: &Launch,
    program: &Path,
    project: &Path,
) -> bool {
    let name = manager.programs()[0];
    let is_tested = |text: &str| Version::parse(text).is_ok_and(|it| manager.is_tested(&it));
    let file = launch.program.get(1).map_or(program.into(), |script| launch.cwd.join(script));
    let file = file.canonicalize().unwrap_or_default();
    let own = enclosing_packages(&file).next().map(manifest::of).unwrap_or_default();
    let declared = manifest::of(project);
    let chosen = declared["packageManager"].as_str().and_then(|text| text.split_once('@'));
    let has_yarn_settings =
        |folder: &Path| [".yarnrc", ".yarnrc.yml"].iter().any(|file| folder.join(file).exists());
    own["name"] == name
        && own["version"].as_str().is_some_and(is_tested)
        && chosen.is_none_or(|(chosen, version)| chosen != name || is_tested(version))
        && declared["devEngines"]["packageManager"].is_null()
        && (name != "yarn" || !project.ancestors().any(has_yarn_settings))
}

/// The words that start the manager itself from any folder. A sibling such as `npx` would take
/// its arguments for a package's.
fn own_program(manager: &dyn Manager, launch: &Launch) -> Vec<OsString> {
    let mut words = launch.program.clone();
    let name = manager.programs()[0];
    if let Some(last) = words.last_mut().filter(|_| launch.manager_name() != name) {
        let file = Path::new(last).file_name().unwrap_or_default().to_string_lossy();
        let file = file.replacen(launch.manager_name(), name, 1);
        *last = Path::new(last).with_file_name(file).into();
    }
    for word in words.iter_mut().filter(|word| Path::new(word).components().count() > 1) {
        *word = launch.cwd.join(&word).into();
    }
    words
}

/// The version that answers in `folder`, where a project may switch the manager for another.
pub fn ask(manager: &dyn Manager, launch: &Launch, folder: &Path) -> Result<Version> {
    let name = manager.programs()[0];
    let program = ["/bin/sh", "-c", r#"exec "$0" "$@" --version"#].map(Into::into).into();
    let arguments = own_program(manager, launch);
    let probe = Launch { program, arguments, cwd: folder.into(), ..launch.clone() };
    let answer = probe.command().output();
    let answer = answer.with_context(|| format!("cannot ask {name} for its version"))?;
    let said = String::from_utf8_lossy(&answer.stdout);
    said.lines().rev().find_map(|line| Version::parse(line.trim()).ok()).with_context(|| {
        let reason = String::from_utf8_lossy(&answer.stderr);
        format!("`{name} --version` gave no version: {}", [&*said, &*reason].concat().trim())
    })
}

fn prove_once(
    manager: &dyn Manager,
    version: &Version,
    launch: &Launch,
    project: &Path,
) -> Result<()> {
    let name = manager.programs()[0];
    // Another release of buildjail has another hook.
    let record: Option<PathBuf> = installed_hook::folder().ok().map(|folder| {
        folder.join("proved").join(env!("CARGO_PKG_VERSION")).join(format!("{name}-{version}"))
    });
    if record.as_ref().is_some_and(|record| record.exists()) {
        return Ok(());
    }
    prove(manager, &version.to_string(), launch, project)?;
    say(&format!("{name} {version} is new to buildjail; it jailed a canary's install and rebuild"));
    // With no home to keep it in, the proof is repeated.
    if let Some((record, folder)) = record.as_ref().and_then(|it| Some((it, it.parent()?))) {
        let _ = fs::create_dir_all(folder).and_then(|()| fs::write(record, ""));
    }
    Ok(())
}

fn prove(manager: &dyn Manager, version: &str, launch: &Launch, project: &Path) -> Result<()> {
    let name = manager.programs()[0];
    let canary = Canary::new(name, project)?;
    let root = canary.root().canonicalize()?;
    let try_route = |route: &str, arguments: &[&str]| -> Result<()> {
        canary.reset();
        let mut wrap = Command::new(std::env::current_exe()?);
        wrap.args(["wrap", "--"]).args(own_program(manager, launch)).args(arguments);
        wrap.env_clear().envs(&launch.env).envs(canary.environment()).env(CANARY_VARIABLE, &root);
        // The canary is no part of the job's summary.
        wrap.env_remove("GITHUB_STEP_SUMMARY");
        let end = wrap.current_dir(&root).stdin(Stdio::null()).output()?;
        let fault = match canary.ran() {
            Ran::Jailed if end.status.success() => return Ok(()),
            Ran::Unjailed => "ran a canary's script outside the jail".to_owned(),
            _ => format!("did not build a canary in the jail: {}", last_lines(&end.stderr)),
        };
        bail!(
            "refusing {name} {version}, which buildjail's tests do not cover: its {route} {fault}\n\
             use a tested version of {name}, or upgrade buildjail"
        )
    };
    try_route("install", canary.install_arguments())?;
    try_route("rebuild", canary.rebuild_arguments())
}

fn last_lines(output: &[u8]) -> String {
    let text = String::from_utf8_lossy(output);
    let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).collect();
    let last = lines[lines.len().saturating_sub(3)..].iter();
    inert(last.map(|line| line.trim_start_matches("buildjail: ")).collect::<Vec<_>>().join("; "))
}
