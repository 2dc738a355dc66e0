//! Proves the hook: installs the canary under the settings that `init` wrote.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result, bail};

use super::Record;
use crate::install::canary::{Canary, Ran, last_lines};
use crate::install::sys;
use crate::managers;
use crate::managers::node::script_shell::settings;

/// What the canary showed, beyond that its install was jailed.
pub struct Proof {
    pub covers_rebuilds: bool,
}

/// Under the settings of the recorded project.
pub(super) fn for_project(folder: &Path, record: &Record) -> Result<Proof> {
    let canary = Canary::new(managers::named(&record.manager)?, &record.root)?;
    let root = canary.root();
    settings::copy_settings(&record.root, &root).context("cannot make the canary's project")?;
    let (manager, shell) = (record.manager.clone(), record.shell.clone());
    Record { root: root.clone(), manager, shell, edits: Vec::new() }.save(folder)?;
    let proof = prove(&canary, &record.manager);
    Record::forget(folder, &root);
    proof
}

/// Under the user's settings alone.
pub fn for_user(folder: &Path, manager: &str) -> Result<Proof> {
    prove(&Canary::new(managers::named(manager)?, folder)?, manager)
}

fn prove(canary: &Canary, manager: &str) -> Result<Proof> {
    let output = run(canary, manager, &["install"])?;
    match canary.ran() {
        Ran::Jailed => {}
        Ran::Unjailed => bail!(
            "{manager} ran the canary's script outside the jail\nlook for a script-shell setting in \
             the environment, or use `buildjail wrap -- {manager} install`"
        ),
        Ran::Never => {
            let said = [output.stdout, output.stderr].concat();
            bail!("{manager} did not build the canary: {}", last_lines(&said, 8, ""));
        }
    }
    canary.reset();
    run(canary, manager, canary.rebuild_arguments())?;
    Ok(Proof { covers_rebuilds: canary.ran() == Ran::Jailed })
}

fn run(canary: &Canary, manager: &str, arguments: &[&str]) -> Result<Output> {
    let mut command = Command::new(manager);
    command.args(arguments).envs(canary.environment.clone());
    command.current_dir(canary.root()).stdin(Stdio::null());
    // With no terminal, the hook cannot warn the user of the denial that is expected here.
    sys::detach_from_terminal(&mut command);
    command.output().with_context(|| format!("cannot run {manager}; put it on PATH"))
}
