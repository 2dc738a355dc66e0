//! `buildjail run`

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::{Args, ValueHint};

use super::options::JailOptions;
use crate::jail::{self, Exit, Job};
use crate::profile::Caller;
use crate::report::denials::{Explanation, Observer};
use crate::report::json::ReportFile;
use crate::report::{say, start_failure};

const EXAMPLES: &str = "\
Exit status: the command's own; 125 if buildjail failed and the command did not run; 126 if the
command could not be executed; 127 if it was not found.

Examples:
  buildjail run --pkg-dir node_modules/sharp --allow-write ~/.cache/sharp -- npm run install
  buildjail run --pkg-dir build --allow-read . --cwd . -- make";

/// Run one command in a jail
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    jail: JailOptions,

    /// Write a JSON report of the run
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,

    /// Print every denial as it happens, reads and harmless probes included
    #[arg(long)]
    trace: bool,

    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND", help_heading = None)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn execute(arguments: Arguments) -> Result<Exit> {
    let (program, rest) = (&arguments.command[0], &arguments.command[1..]);
    let profile = arguments.jail.request(Some(program)).resolve(&Caller::current()?)?;
    let report =
        arguments.report.as_deref().map(|path| ReportFile::create(path, &profile)).transpose()?;
    let on_downgrade = |downgrade: &jail::Downgrade| say(&format!("warning: {downgrade}"));
    let observer = Arc::new(Observer { trace: arguments.trace });
    let mut outcome =
        jail::run(&Job { profile: &profile, program, arguments: rest, on_downgrade, observer })?;
    if let Some(error) = &outcome.not_started {
        let failure = start_failure::explain(&profile, program, error);
        say(&failure.message);
        outcome.exit = Exit::Code(failure.status);
    } else {
        let explanation = Explanation::of(&outcome.denials.list(), &profile);
        explanation.summary(outcome.exit == Exit::Code(0), "add").warn();
    }
    if let Some(home) = &outcome.kept_home {
        say(&format!("kept the jail's home: {}", home.display()));
    }
    // The command has run, so its status stands whatever becomes of the report.
    if let Some(Err(error)) = report.map(|report| report.write(&profile, &outcome)) {
        say(&format!("{error:#}"));
    }
    Ok(outcome.exit)
}
