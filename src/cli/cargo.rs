//! `buildjail wrap -- cargo`

use std::path::Path;

use anyhow::{Result, ensure};

use super::build::Build;
use super::options::Terms;
use crate::jail::Exit;
use crate::managers::Launch;
use crate::managers::cargo::Cargo;
use crate::profile::Caller;
use crate::report::denials::Explanation;

pub fn execute(launch: &Launch, terms: &Terms) -> Result<Exit> {
    let caller = Caller::current()?;
    let request = terms.request(launch.program.first());
    ensure!(
        !request.settings.cache,
        "--cache is for one package's script; cargo has its own cache"
    );
    let cargo = Cargo::new(launch, &caller)?;
    let fetched = cargo.fetch()?;
    if fetched != Exit::Code(0) {
        return Ok(fetched);
    }
    let profile = cargo.profile(request, &caller)?;
    let mut build = Build::run(&profile, &[&*launch.program, &launch.arguments].concat(), false)?;
    let mut denials = build.outcome.denials.list();
    denials.retain(|counted| !cargo.is_own_probe(Path::new(&counted.denial.target)));
    build.explanation = Explanation::of(&denials, &profile);
    build.denial_summary("give `buildjail wrap`").warn();
    build.notices.say();
    Ok(build.outcome.exit)
}
