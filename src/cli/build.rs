//! One jailed build, from its profile to what there is to say about it. Every command that jails goes through here.

use std::ffi::OsString;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::jail::{self, Exit, Job, Outcome};
use crate::profile::Profile;
use crate::report::denials::{Explanation, Observer};
use crate::report::style::{Message, Tone};
use crate::report::{say, start_failure};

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
        let mut outcome = jail::run(&Job { profile, program, arguments, on_downgrade, observer })?;
        let mut notices = Message::default();
        let mut explanation = Explanation::default();
        if let Some(error) = &outcome.not_started {
            let failure = start_failure::explain(profile, program, error);
            notices.add(Tone::Plain, failure.message);
            outcome.exit = Exit::Code(failure.status);
        } else {
            explanation = Explanation::of(&outcome.denials.list(), profile);
        }
        if let Some(home) = &outcome.kept_home {
            notices.add(Tone::Plain, format!("kept the jail's home: {}", home.display()));
        }
        Ok(Self { outcome, explanation, notices })
    }

    /// `how` introduces the flags that would allow what was denied, as in "add".
    pub fn denial_summary(&self, how: &str) -> Message {
        self.explanation.summary(self.outcome.exit == Exit::Code(0), how)
    }
}
