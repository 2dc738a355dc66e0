//! The command line. These definitions are the only source of `--help`, `man/` and `completions/`.

mod allow;
mod build;
mod cache;
mod caching;
mod cargo;
mod doctor;
mod hook;
mod init;
mod options;
mod plan;
mod profile;
mod run;
mod shell;
mod wrap;

use std::ffi::OsString;

use anyhow::{Result, anyhow};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::jail::Exit;
use crate::managers::hook::is_hook;

/// The exit status when buildjail itself fails and the command did not run.
pub const OWN_FAILURE: i32 = 125;

const EXAMPLES: &str = "\
Examples:
  buildjail wrap -- npm ci
  buildjail run --pkg-dir node_modules/sharp -- npm run install
  buildjail doctor";

/// Jail dependency builds: a script may build its own package and nothing else
#[derive(Parser)]
#[command(name = "buildjail", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Wrap(wrap::Arguments),
    Allow(allow::Arguments),
    Init(init::Arguments),
    Shell(shell::Arguments),
    Run(run::Arguments),
    Profile(profile::Arguments),
    Doctor(doctor::Arguments),
    Cache(cache::Arguments),
}

pub fn command() -> clap::Command {
    Cli::command()
}

pub fn dispatch(arguments: impl IntoIterator<Item = OsString>) -> Result<Exit> {
    let arguments: Vec<OsString> = arguments.into_iter().collect();
    if let Some((program, rest)) = arguments.split_first().filter(|(name, _)| is_hook(name)) {
        return hook::execute(program, rest);
    }
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => return explain(&error),
    };
    match cli.action {
        Action::Wrap(arguments) => wrap::execute(&arguments),
        Action::Allow(arguments) => allow::execute(&arguments),
        Action::Init(arguments) => init::execute(&arguments),
        Action::Shell(arguments) => shell::execute(&arguments),
        Action::Run(arguments) => run::execute(arguments),
        Action::Profile(arguments) => profile::execute(&arguments),
        Action::Cache(arguments) => cache::execute(&arguments),
        Action::Doctor(arguments) => doctor::execute(&arguments),
    }
}

fn explain(error: &clap::Error) -> Result<Exit> {
    match error.kind() {
        ErrorKind::DisplayHelp | ErrorKind::DisplayVersion => {
            let _ = error.print();
            Ok(Exit::Code(0))
        }
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => Err(anyhow!(
            "say what to do, as in `buildjail run -- make`; `buildjail --help` lists the commands"
        )),
        _ => {
            let text = error.render().to_string();
            let lines = text
                .trim_start_matches("error: ")
                .lines()
                .map(str::trim)
                .filter(|line| !line.is_empty());
            let text =
                lines.collect::<Vec<_>>().join("\n").replace(":\n", ": ").replace("\n[", " [");
            Err(anyhow!("{text}"))
        }
    }
}

/// Writes a command's result. A reader that has gone away, like `head`, is no error.
fn print(text: &str) -> Result<()> {
    use std::io::Write;
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(anyhow!("cannot write to stdout: {error}"))
        }
        _ => Ok(()),
    }
}
