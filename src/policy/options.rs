//! Limits, quarantine and cache, as a policy sets them for all packages or for some.

use serde::{Deserialize, Serialize};

use super::document::{Entry, Problem, Value};
use super::reader::{boolean, wrong_type};
use crate::profile::limits::{parse_count, parse_duration, parse_size};
use crate::profile::{Limits, Settings};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunOptions {
    limits: Limits,
    quarantine: Option<bool>,
    cache: Option<bool>,
}

type Read = fn(&mut RunOptions, &Entry) -> Result<(), Problem>;

/// The same at the top of a policy and in a package's entry.
pub const KEYS: &[(&str, Read)] = &[
    ("timeout", |options, entry| amount(&mut options.limits.timeout, entry, parse_duration)),
    ("maxCpu", |options, entry| amount(&mut options.limits.cpu, entry, parse_duration)),
    ("maxMemory", |options, entry| amount(&mut options.limits.memory, entry, parse_size)),
    ("maxProcs", |options, entry| amount(&mut options.limits.procs, entry, parse_count)),
    ("maxOpenFiles", |options, entry| amount(&mut options.limits.open_files, entry, parse_count)),
    ("maxFileSize", |options, entry| amount(&mut options.limits.file_size, entry, parse_size)),
    ("maxOutput", |options, entry| amount(&mut options.limits.output, entry, parse_size)),
    ("quarantine", |options, entry| boolean(entry).map(|is_on| options.quarantine = Some(is_on))),
    ("cache", |options, entry| boolean(entry).map(|is_on| options.cache = Some(is_on))),
];

fn amount<T>(
    limit: &mut Option<T>,
    entry: &Entry,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<(), Problem> {
    let (Value::Number(text) | Value::Text(text)) = &entry.node.value else {
        return Err(wrong_type(&entry.node, &entry.key, "a number or text, as for its flag"));
    };
    let problem = |why| Problem::new(entry.node.line, format!("{}: {why}", entry.key));
    parse(text.trim()).map(|amount| *limit = Some(amount)).map_err(problem)
}

impl RunOptions {
    /// For two entries that match one package. Entries only ever relax: the higher limit holds,
    /// and `false` wins.
    pub(super) fn add(&mut self, more: &Self) {
        let (own, other) = (self.limits, more.limits);
        self.limits = Limits {
            timeout: own.timeout.max(other.timeout),
            cpu: own.cpu.max(other.cpu),
            memory: own.memory.max(other.memory),
            procs: own.procs.max(other.procs),
            open_files: own.open_files.max(other.open_files),
            file_size: own.file_size.max(other.file_size),
            output: own.output.max(other.output),
        };
        self.quarantine = self.quarantine.into_iter().chain(more.quarantine).min();
        self.cache = self.cache.into_iter().chain(more.cache).min();
    }

    /// A package's own options, with those for all packages where it has none.
    pub(super) fn or(self, all: Self) -> Self {
        // The cache implies a quarantine, so a package that opts out of that does not inherit it.
        let cache = all.cache.filter(|_| self.quarantine != Some(false));
        Self {
            limits: self.limits.or(all.limits),
            quarantine: self.quarantine.or(all.quarantine),
            cache: self.cache.or(cache),
        }
    }

    /// Fills in `settings`. Values from the command line win.
    pub(super) fn apply(&self, settings: &mut Settings) {
        settings.limits = settings.limits.or(self.limits);
        settings.quarantine |= self.quarantine == Some(true);
        settings.cache |= self.cache == Some(true);
    }

    pub(super) fn as_flags(&self) -> impl Iterator<Item = String> {
        let switches = [(self.quarantine, "--quarantine"), (self.cache, "--cache")].into_iter();
        let switches = switches.filter(|(is_on, _)| *is_on == Some(true));
        self.limits.as_flags().into_iter().chain(switches.map(|(_, flag)| flag.into()))
    }
}
