//! The Linux jail. Three processes take part:
//!
//! - the **supervisor** is buildjail as the caller sees it. It passes signals on and runs the broker;
//! - the **keeper**, its child, is ancestor to everything in the jail and kills what is left at the end;
//! - the **command**, the keeper's child, confines itself and becomes the user's program.

mod broker;
mod channel;
mod host;
mod keeper;
mod landlock;
mod launch;
mod namespaces;
mod plan;
mod procfs;
mod seccomp;
mod supervisor;
mod sys;
mod tracer;

use anyhow::{Context, Result, bail};

use super::unix::inherited::{self, Jobserver};
use super::unix::signals::CallerSignals;
use super::unix::terminal::Terminal;
use super::{Downgrade, Job, Outcome};
use crate::profile::{Namespaces, OnUnavailable};
use crate::store::{JailHome, hard_links};
use host::{BrokerKind, Host};
use plan::Plan;
use supervisor::Attempt;

pub fn run(job: &Job) -> Result<Outcome> {
    let (profile, settings) = (job.profile, job.profile.settings);
    let host = Host::probe()?;
    host.downgrades().iter().try_for_each(|downgrade| accept(job, downgrade))?;
    inherited::refuse_datagram_streams()?;
    let jobserver = Jobserver::named_in(&profile.env);
    let writable = profile.files.write.iter().map(|grant| grant.path.as_path());
    hard_links::separate(writable)?;

    let signals = CallerSignals::take_over().context("cannot block signals")?;
    let home = JailHome::create(settings.keep_home)?;
    let terminal = Terminal::find();
    let namespaces = settings.namespaces != Namespaces::Off;
    let mut plan = Plan { job, host, namespaces, home, jobserver, terminal, signals };
    let mut notes = Vec::new();
    // Each retry takes one mechanism away, and comes before the command has started.
    let finished = loop {
        match supervisor::attempt(&plan)? {
            Attempt::Finished(finished) => break finished,
            Attempt::NoNamespaces(why) if settings.namespaces == Namespaces::Require => bail!(
                "namespaces are not available here ({why}); use --namespaces auto, which keeps \
                 every promise without them"
            ),
            Attempt::NoNamespaces(why) => {
                notes.push(format!("namespaces are not available here ({why}); ran without them"));
                plan.namespaces = false;
            }
            Attempt::NoBroker(why) => {
                accept(job, &host::without_broker(&why))?;
                plan.host.broker = BrokerKind::Missing(why);
            }
        }
    };
    if let Some(terminal) = &plan.terminal {
        terminal.reclaim();
    }
    let mut enforcement = plan.host.account(plan.namespaces, finished.traced);
    enforcement.notes.extend(notes);
    Ok(Outcome {
        exit: finished.exit,
        not_started: finished.not_started,
        enforcement,
        denials: finished.denials,
        kept_home: settings.keep_home.then(|| plan.home.path().to_owned()),
    })
}

fn accept(job: &Job, downgrade: &Downgrade) -> Result<()> {
    if job.profile.settings.on_unavailable == OnUnavailable::Fail {
        bail!("{downgrade} Nothing was run; --on-unavailable warn runs the command all the same.");
    }
    (job.on_downgrade)(downgrade);
    Ok(())
}
