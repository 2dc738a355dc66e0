//! `wrap` for a tool that has no hook: it fetches outside the jail, and then builds in one jail.

#![forbid(unsafe_code)]

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::process;
use super::wrap::Reporting;
use crate::build::{Build, OwnProject};
use crate::jail::Exit;
use crate::managers::{BuildTool, Launch};
use crate::profile::{Caller, Request};
use crate::report::install;
use crate::report::json::ReportFile;
use crate::report::trace::Trace;

pub fn run(
    tool: &BuildTool,
    launch: &Launch,
    request: Request,
    reporting: Reporting,
) -> Result<Exit> {
    let (name, caller) = (tool.name, Caller::current()?);
    // All of the build is jailed anyway, and more tightly than in the project jail.
    let mut request =
        Request { program: launch.program.first().cloned(), is_project: false, ..request };
    let policy = OwnProject::around(&caller.cwd, &caller)?.policy;
    policy.project_entry().apply(&mut request);
    ensure!(
        !request.settings.cache,
        "--cache is for one package's script; {name} has its own cache"
    );
    let command = (tool.open)(launch, &caller)?;
    let report = reporting.report;
    let fetched = process::run(command.fetch_command(), None)
        .with_context(|| format!("cannot run {name} fetch"))?;
    if fetched != Exit::Code(0) {
        // With no profile to tell, any folder below this one may be one that builds can write.
        let is_writable = |folder: &Path| folder.starts_with(&caller.cwd) && folder != caller.cwd;
        let report = report.map(|path| ReportFile::create_among(path, is_writable)).transpose()?;
        install::publish(&[], fetched, report);
        return Ok(fetched);
    }
    let profile = command.profile(request, &caller)?;
    policy.check_out_of_reach(&profile)?;
    let report = report.map(|path| ReportFile::create(path, &profile)).transpose()?;
    let words = [&*launch.program, &launch.arguments].concat();
    let build = Build::run(&profile, &words, Trace::to_stderr(reporting.trace))?;
    let mut remarks = build.denial_summary("give `buildjail wrap`");
    remarks.warn();
    build.notices.say();
    remarks.append(build.notices.clone());
    // All of the build runs in one jail, so it is one script.
    let entry = build.entry(name, None, remarks);
    install::publish(&[entry.during(command.subcommand())], build.outcome.exit, report);
    Ok(build.outcome.exit)
}
