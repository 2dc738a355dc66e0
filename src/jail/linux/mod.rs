//! The Linux jail. Three processes take part:
//!
//! - the **supervisor** is buildjail as the caller sees it. It passes signals on and runs the broker;
//! - the **keeper**, its child, is ancestor to everything in the jail and kills what is left at the end;
//! - the **command**, the keeper's child, confines itself and becomes the user's program.

mod broker;
mod cgroup;
mod channel;
mod host;
mod keeper;
mod landlock;
mod launch;
mod meter;
mod namespaces;
mod plan;
mod procfs;
mod seccomp;
mod supervisor;
mod sys;
mod tracer;

use anyhow::{Result, bail};

use super::unix::inherited::{self, Jobserver};
use super::unix::terminal::Terminal;
use super::unix::user;
use super::{Job, LimitMechanism, Outcome};
use crate::profile::{Limit, Namespaces};
use crate::store::hard_links;
pub use broker::is_above as is_nested;
use host::{BrokerKind, Host};
use plan::Plan;
use supervisor::Attempt;

pub fn run(job: &Job) -> Result<Outcome> {
    let (profile, settings) = (job.profile, job.profile.settings);
    let host = Host::probe()?;
    host.downgrades().iter().try_for_each(|downgrade| job.accept(downgrade))?;
    inherited::refuse_datagram_streams()?;
    let jobserver = Jobserver::named_in(&profile.env);
    let writable = profile.files.write.iter().map(|grant| grant.path.as_path());
    hard_links::separate(writable)?;

    let terminal = Terminal::find();
    let namespaces = settings.namespaces != Namespaces::Off;
    let mut plan = Plan { job, host, namespaces, home: &job.context.home, jobserver, terminal };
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
                job.accept(&host::without_broker(&why))?;
                plan.host.broker = BrokerKind::Missing(why);
            }
        }
    };
    if let Some(terminal) = &plan.terminal {
        terminal.reclaim();
    }
    let mut enforcement = plan.host.account(plan.namespaces, finished.traced);
    enforcement.notes.extend(notes);
    enforcement.ran_as_host_root = user::is_host_root();
    let set = Limit::ALL.into_iter().filter(|&limit| settings.limits.spelt(limit).is_some());
    enforcement.limits = set.map(|limit| (limit, keeping(limit, &finished))).collect();
    Ok(Outcome {
        exit: finished.exit,
        not_started: finished.not_started,
        enforcement,
        denials: finished.denials,
        limits_reached: finished.limits_reached,
    })
}

fn keeping(limit: Limit, finished: &supervisor::Finished) -> LimitMechanism {
    match limit {
        Limit::Memory if finished.cgroup_limited_memory == Some(true) => {
            LimitMechanism::exactly_by("cgroup")
        }
        Limit::Cpu if finished.cgroup_limited_memory.is_some() => {
            LimitMechanism { by: "cgroup", ..LimitMechanism::SAMPLED }
        }
        Limit::Procs if finished.traced => LimitMechanism::exactly_by("supervisor"),
        limit => LimitMechanism::on_unix(limit),
    }
}
