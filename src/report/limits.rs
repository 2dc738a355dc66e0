//! The words for limits.

use serde_json::{Map, Value, json};

use crate::jail::Outcome;
use crate::profile::{Limit, Limits};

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
    format!("the command reached its {what} limit of {value}{effect}; {} raises it", limit.flag())
}

pub fn as_json(limits: &Limits, outcome: &Outcome) -> Value {
    let entry = |(limit, mechanism): (&Limit, &crate::jail::LimitMechanism)| {
        let facts = json!({
            "value": limits.spelt(*limit),
            "by": mechanism.by,
            "exactness": mechanism.exactness,
            "reached": outcome.limits_reached.contains(limit),
        });
        (limit.flag().trim_start_matches('-').replace('-', "_"), facts)
    };
    outcome.enforcement.limits.iter().map(entry).collect::<Map<_, _>>().into()
}
