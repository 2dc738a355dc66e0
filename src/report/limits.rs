//! The words for limits.

use serde_json::{Map, Value, json};

use crate::jail::Outcome;
use crate::profile::{Limit, Limits};

pub fn flag(limit: Limit) -> &'static str {
    match limit {
        Limit::Timeout => "--timeout",
        Limit::Cpu => "--max-cpu",
        Limit::Memory => "--max-memory",
        Limit::Procs => "--max-procs",
        Limit::OpenFiles => "--max-open-files",
        Limit::FileSize => "--max-file-size",
        Limit::Output => "--max-output",
    }
}

/// Each limit that is set, as its flag and value.
pub fn as_flags(limits: &Limits) -> Vec<String> {
    Limit::ALL
        .into_iter()
        .filter_map(|limit| Some(format!("{} {}", flag(limit), limits.spelt(limit)?)))
        .collect()
}

pub fn reached(limit: Limit, limits: &Limits) -> String {
    let what = match limit {
        Limit::Timeout => "time",
        Limit::Cpu => "CPU time",
        Limit::Memory => "memory",
        Limit::Procs => "process",
        Limit::OpenFiles => "open file",
        Limit::FileSize => "file size",
        Limit::Output => "output",
    };
    let effect = if limit.is_fatal() { " and was stopped" } else { "" };
    let value = limits.spelt(limit).unwrap_or_default();
    format!("the command reached its {what} limit of {value}{effect}; {} raises it", flag(limit))
}

pub fn as_json(limits: &Limits, outcome: &Outcome) -> Value {
    let entry = |(limit, keeping): (&Limit, &crate::jail::Keeping)| {
        let facts = json!({
            "value": limits.spelt(*limit),
            "by": keeping.by,
            "exactness": keeping.exactness,
            "reached": outcome.limits_reached.contains(limit),
        });
        (flag(*limit).trim_start_matches('-').replace('-', "_"), facts)
    };
    outcome.enforcement.limits.iter().map(entry).collect::<Map<_, _>>().into()
}
