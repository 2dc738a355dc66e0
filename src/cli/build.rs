//! One jailed build, from its profile to what there is to say about it. Every command that jails goes through here.

use std::ffi::OsString;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::jail::{self, Exit, Job, Outcome, Stage};
use crate::profile::Profile;
use crate::report::denials::{Explanation, Observer};
use crate::report::style::{Message, Tone};
use crate::report::{limits, say, start_failure};

pub struct Build {
    pub outcome: Outcome,
    pub explanation: Explanation,
    /// What the user must be told, apart from the denials.
    pub notices: Message,
}

impl Build {
    /// A process can run only one: see [`jail::run`].
    pub fn run(profile: &Profile, command: &[OsString], trace: bool) -> Result<Self> {
        let (program, arguments) = command.split_first().context("there is no command to run")?;
        let on_downgrade = |downgrade: &jail::Downgrade| say(&format!("warning: {downgrade}"));
        let observer = Arc::new(Observer { trace });
        let stage = &Stage::prepare(&profile.settings)?;
        let placed =
            profile.starts_in_empty_folder().then(|| stage.home.make_folder("work")).transpose()?;
        let placed = placed.map(|folder| profile.starting_in(&folder));
        let profile = placed.as_ref().unwrap_or(profile);
        let mut outcome =
            jail::run(&Job { profile, stage, program, arguments, on_downgrade, observer })?;
        let mut notices = Message::default();
        let mut explanation = Explanation::default();
        if let Some(error) = &outcome.not_started {
            let failure = start_failure::explain(profile, program, error);
            notices.add(Tone::Plain, failure.message);
            outcome.exit = Exit::Code(failure.status);
        } else {
            explanation = Explanation::of(&outcome.denials.list(), profile);
        }
        outcome
            .denials
            .warnings
            .iter()
            .for_each(|warning| notices.add(Tone::Warning, warning.clone()));
        for &limit in &outcome.limits_reached {
            notices.add(Tone::Warning, limits::reached(limit, &profile.settings.limits));
        }
        if profile.settings.keep_home {
            notices
                .add(Tone::Plain, format!("kept the jail's home: {}", stage.home.path().display()));
        }
        Ok(Self { outcome, explanation, notices })
    }

    /// `how` introduces the flags that would allow what was denied, as in "add".
    pub fn denial_summary(&self, how: &str) -> Message {
        self.explanation.summary(self.outcome.exit == Exit::Code(0), how)
    }
}
