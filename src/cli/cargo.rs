//! `buildjail wrap -- cargo`

use std::path::Path;

use anyhow::{Result, ensure};

use super::options::Terms;
use super::wrap::Reporting;
use crate::build::Build;
use crate::explain::Explanation;
use crate::install::summary::Entry;
use crate::jail::Exit;
use crate::managers::Launch;
use crate::managers::cargo::{Cargo, PROGRAM};
use crate::profile::Caller;
use crate::report::install;
use crate::report::json::ReportFile;
use crate::report::trace::Trace;

pub fn execute(launch: &Launch, terms: &Terms, reporting: &Reporting) -> Result<Exit> {
    let caller = Caller::current()?;
    let request = terms.request(launch.program.first());
    ensure!(
        !request.settings.cache,
        "--cache is for one package's script; cargo has its own cache"
    );
    let cargo = Cargo::new(launch, &caller)?;
    let report = reporting.report.as_deref();
    let fetched = cargo.fetch()?;
    if fetched != Exit::Code(0) {
        // With no profile to tell, any folder below this one may be one that builds can write.
        let is_writable = |folder: &Path| folder.starts_with(&caller.cwd) && folder != caller.cwd;
        let report = report.map(|path| ReportFile::create_among(path, is_writable)).transpose()?;
        install::publish(&[], fetched, report);
        return Ok(fetched);
    }
    let profile = cargo.profile(request, &caller)?;
    let report = report.map(|path| ReportFile::create(path, &profile)).transpose()?;
    let command = [&*launch.program, &launch.arguments].concat();
    let mut build = Build::run(&profile, &command, Trace::to_stderr(reporting.trace))?;
    let mut denials = build.outcome.denials.list();
    denials.retain(|counted| !cargo.is_own_probe(Path::new(&counted.denial.target)));
    build.explanation = Explanation::of(&denials, &profile);
    let mut remarks = build.denial_summary("give `buildjail wrap`");
    remarks.warn();
    build.notices.say();
    remarks.append(build.notices.clone());
    // All of cargo runs in one jail, so it is one script.
    let entry = Entry { denials, ..build.entry(PROGRAM, None, remarks) };
    install::publish(&[entry.during(cargo.subcommand())], build.outcome.exit, report);
    Ok(build.outcome.exit)
}
