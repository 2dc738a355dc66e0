//! `buildjail wrap`

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Parser, ValueHint};

use super::options::Terms;
use super::{Action, Cli};
use crate::install::summary::{Fate, Tally};
use crate::install::watcher::Watcher;
use crate::install::{process, shims, version_proof};
use crate::jail::Exit;
use crate::managers::{self, Launch, Manager, Session};
use crate::profile::modules::{name_of, outermost_node_modules};
use crate::profile::{Caller, Request};
use crate::report::json::ReportFile;
use crate::report::{install, trace};
use crate::store::{JailHome, cache};
use crate::text::shell_word;

const EXAMPLES: &str = "\
The project's own scripts and its workspaces' run untouched. A grant given here goes to every
dependency; `buildjail allow` gives one to a single package.

Exit status: the package manager's own; 125 if buildjail refused the command or a script.

Examples:
  buildjail wrap -- npm ci
  buildjail wrap -- pnpm install --frozen-lockfile
  buildjail wrap -- cargo build --release";

#[derive(Args)]
#[command(after_help = EXAMPLES, override_usage = "buildjail wrap [OPTIONS] -- <COMMAND>...")]
pub struct Arguments {
    #[command(flatten)]
    terms: Terms,

    #[command(flatten)]
    reporting: Reporting,

    /// The package manager and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND", help_heading = None)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Args)]
#[command(next_help_heading = "Reporting")]
pub struct Reporting {
    /// Write a JSON report of every dependency's script
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub report: Option<PathBuf>,

    /// Print every denial as it happens, reads and harmless probes included
    #[arg(long)]
    pub trace: bool,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let mut launch = Launch::new(&arguments.command)?;
    launch.forget_outer_session();
    if launch.manager_name() == managers::cargo::PROGRAM {
        return super::cargo::execute(&launch, &arguments.terms, &arguments.reporting);
    }
    let Some(manager) = managers::detect(launch.manager()) else {
        bail!(
            "cannot wrap {}: it is not one of {}\nto jail one command, use `buildjail run`",
            shell_word(launch.manager()),
            managers::names().join(", ")
        );
    };
    hook_and_run(manager, launch, arguments)
}

fn hook_and_run(manager: &dyn Manager, mut launch: Launch, arguments: &Arguments) -> Result<Exit> {
    let Arguments { terms, reporting, .. } = arguments;
    // Private, removed when dropped, and collected by a later run if this one is killed.
    let folder = JailHome::create(false)?;
    let mut session = Session::new(folder.path(), manager, &launch)?;
    session.command_line = std::env::args_os().collect();
    // A bad grant is better refused now than by each script.
    let trial = Request { pkg_dir: Some(folder.tmp()), dry_run: true, ..terms.request(None) };
    trial.resolve(&Caller::current()?)?;
    let report = reporting.report.as_deref().map(|path| report_file(path, &session)).transpose()?;
    launch.forget_outer_script();
    let plain = launch.clone();
    manager.prepare(&mut launch, &mut session)?;
    let started = name_of(launch.program[0].as_ref());
    if let Some(path) = launch.variable("PATH") {
        launch.env.insert("PATH".into(), shims::put_in_front(path, &session, started)?);
    }
    session.save()?;
    let installs = !manager.is_runtime(&launch);
    if installs {
        version_proof::require_proof(manager, &plain, &launch, &session, false)?;
    }
    super::hook::standing_warnings(&session.policy).warn();
    launch.notices.warn();

    let mut command = launch.command();
    // A relative path would mean another folder to each script.
    command.envs(cache::chosen_folder().map(|folder| (cache::FOLDER_VARIABLE, folder)));
    let last_install = managers::approvals::last_install(&session.project.root);
    let trace = reporting.trace.then(|| trace::Printer::start(folder.path())).transpose()?;
    let watcher = Watcher { manager, session: &session, start: &launch.cwd };
    let exit = process::run(command, installs.then_some(&watcher))?;
    drop(trace);
    let tally = Tally::read(folder.path());
    tally.say();
    if managers::approvals::last_install(&session.project.root) != last_install {
        crate::install::approvals::builds::blocked_though_approved(
            &session.policy,
            tally.entries(),
        )
        .warn();
    }
    // A manager shrugs off the failed script of an optional dependency.
    let went_unnoticed = exit == Exit::Code(0) && tally.has(Fate::Refused);
    let exit = if went_unnoticed { Exit::OWN_FAILURE } else { exit };
    install::publish(tally.entries(), exit, report);
    Ok(exit)
}

fn report_file(path: &Path, session: &Session) -> Result<ReportFile> {
    ReportFile::create_among(path, |folder| {
        outermost_node_modules(folder).is_some()
            || session.project.linked.keys().any(|linked| folder.starts_with(linked))
            || super::hook::is_granted(folder, &session.policy, session).unwrap_or(true)
    })
}

/// What the flags of the session's `wrap` ask of every jail.
pub fn request(session: &Session) -> Result<Request> {
    if session.is_standing() {
        return Ok(Request::default());
    }
    let cli = Cli::try_parse_from(&session.command_line).context("the session is damaged")?;
    let Action::Wrap(arguments) = cli.action else { bail!("the session is damaged") };
    Ok(arguments.terms.request(None))
}
