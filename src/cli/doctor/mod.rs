//! `buildjail doctor`

mod acts;
#[cfg(unix)]
mod hook;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;
mod trial;

use std::fmt::Write;

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::Value;

use crate::jail::{Exit, Promise};
use crate::profile::Namespaces;
use trial::Trial;

const EXAMPLES: &str = "\
Exit status: 0 if every promise is kept, 1 if one is not. After `buildjail init --global`, or
in a project that has been through `buildjail init`, the hook is tried too.

Examples:
  buildjail doctor
  buildjail doctor --json --namespaces off";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Whether to try the second Linux layer too
    #[arg(long, value_name = "WHEN", value_enum, default_value_t)]
    namespaces: Namespaces,
}

#[derive(Serialize)]
struct Diagnosis {
    version: u32,
    ok: bool,
    host: Value,
    promises: Vec<Finding>,
    /// The hook of `init`, where the user or the current project has one.
    hook: Option<HookCheck>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct HookCheck {
    works: bool,
    remedy: Option<String>,
}

#[derive(Serialize)]
struct Finding {
    promise: Promise,
    tried: &'static str,
    kept: bool,
    by: Vec<String>,
    remedy: Option<String>,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    if acts::perform_if_asked() {
        return Ok(Exit::Code(0));
    }
    let diagnosis = diagnose(&Trial::hold(arguments.namespaces)?);
    super::print(&if arguments.json {
        serde_json::to_string_pretty(&diagnosis)?
    } else {
        as_text(&diagnosis)
    })?;
    Ok(Exit::Code(i32::from(!diagnosis.ok)))
}

fn strings(list: &Value) -> Vec<String> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(|text| Some(text.as_str()?.to_owned()))
        .collect()
}

fn diagnose(trial: &Trial) -> Diagnosis {
    let mut notes = strings(&trial.report["notes"]);
    let mut promises = Vec::new();
    for act in acts::ALL {
        let name = act.promise.name();
        if !trial.possible.contains(name) {
            notes.push(format!(
                "could not {} even without a jail, so that trial shows nothing",
                act.tried
            ));
        }
        let by = strings(&trial.report["enforced"][name]);
        let kept = !by.is_empty() && !trial.got_through.contains(name);
        let remedy = (!kept).then(|| remedy_for(name, trial));
        promises.push(Finding { promise: act.promise, tried: act.tried, kept, by, remedy });
    }
    #[cfg(unix)]
    let hook = hook::check();
    #[cfg(windows)]
    let hook = None::<HookCheck>;
    let ok = promises.iter().all(|finding| finding.kept) && hook.iter().all(|hook| hook.works);
    Diagnosis { version: 1, ok, host: trial.report["host"].clone(), promises, hook, notes }
}

fn remedy_for(promise: &str, trial: &Trial) -> String {
    let mut downgrades = trial.report["downgrades"].as_array().into_iter().flatten();
    let cause = downgrades
        .find(|downgrade| strings(&downgrade["promises"]).iter().any(|lost| lost == promise));
    let explained = cause.and_then(|cause| {
        Some(format!("{}. {}", cause["reason"].as_str()?, cause["remedy"].as_str()?))
    });
    explained.or_else(|| trial.refusal.clone()).unwrap_or_else(|| {
        "This host should keep it, so this is a bug in buildjail: please report it with this output.".into()
    })
}

fn as_text(diagnosis: &Diagnosis) -> String {
    let mut text = String::new();
    for Finding { promise, tried, kept, by, remedy } in &diagnosis.promises {
        let verdict = if *kept { format!("kept by {}", by.join(", ")) } else { "NOT KEPT".into() };
        let _ = writeln!(text, "{:<12} {verdict}\n{:<12} tried to {tried}", promise.name(), "");
        if let Some(remedy) = remedy {
            let _ = writeln!(text, "{:<12} {remedy}", "");
        }
    }
    if let Some(hook) = &diagnosis.hook {
        let verdict = match &hook.remedy {
            None => "works: a canary install was jailed".into(),
            Some(remedy) => format!("NOT WORKING: {remedy}"),
        };
        let _ = writeln!(text, "{:<12} {verdict}", "hook");
    }
    for (fact, value) in diagnosis.host.as_object().into_iter().flatten() {
        let _ = writeln!(text, "{}: {value}", fact.replace('_', " "));
    }
    for note in &diagnosis.notes {
        let _ = writeln!(text, "note: {note}");
    }
    text
}
