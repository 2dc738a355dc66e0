//! What became of each script. Managers hide a script's output, so `wrap` says it at the end.

#![forbid(unsafe_code)]

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};

use super::approvals::remedies;
use crate::jail::Exit;
use crate::managers::InstallContext;
use crate::policy::Policy;
use crate::report::screen::users_screen;
use crate::report::script::{Fate, ScriptResult};
use crate::report::style::{Message, Tone};
use crate::store::random_name;

const FOLDER: &str = "results";
const MOST_NAMES: usize = 12;

impl ScriptResult {
    /// Records it for the summary of `wrap`, or prints it now if there is no `wrap`.
    pub fn publish(&self, context: &InstallContext) -> Result<()> {
        // The remedy is printed too, so a home that cannot be written costs little.
        let _ = remedies::record(&context.project.root, self);
        if !context.is_wrapped {
            // A refusal also goes to stderr, which is all that a manager shows of it.
            match (users_screen(), self.fate) {
                (Some(mut screen), _) => self.remarks.text().lines().for_each(|line| {
                    let _ = screen.write_all(format!("buildjail: {line}\n").as_bytes());
                }),
                (None, Fate::Refused) => {}
                (None, _) => self.remarks.warn(),
            }
            return Ok(());
        }
        let folder = context.folder.join(FOLDER);
        // The names sort in the order in which the scripts ended.
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let write = || {
            fs::create_dir_all(&folder)?;
            fs::write(folder.join(random_name(&format!("{now:032}-"))?), serde_json::to_vec(self)?)
        };
        write().context("cannot record the script in buildjail's session folder")
    }
}

pub struct Summary(Vec<ScriptResult>);

impl Summary {
    pub fn read(session_folder: &Path) -> Self {
        let files = fs::read_dir(session_folder.join(FOLDER)).into_iter().flatten().flatten();
        let paths: BTreeSet<_> = files.map(|file| file.path()).collect();
        let read = |path| serde_json::from_slice(&fs::read(path).ok()?).ok();
        Self(paths.iter().filter_map(read).collect())
    }

    /// In the order in which the scripts ended.
    pub fn entries(&self) -> &[ScriptResult] {
        &self.0
    }

    /// The status of the install. A manager exits with 0 when the script that failed is an optional
    /// dependency's, which must hide neither a refusal nor a denial that `--fail-on` names.
    pub fn status(&self, of_manager: Exit) -> Exit {
        if of_manager != Exit::Code(0) {
            return of_manager;
        }
        if self.0.iter().any(|entry| entry.fate == Fate::Refused) {
            return Exit::OWN_FAILURE;
        }
        let failed = self.0.iter().filter(|entry| entry.has_fatal_denial);
        let names: BTreeSet<&str> = failed.map(|entry| &*entry.package).collect();
        if names.is_empty() {
            return of_manager;
        }
        let names = Vec::from_iter(names).join(", ");
        let text = format!("--fail-on fails the install for {names}, though the manager went on");
        line(Tone::Alarm, text).warn();
        Exit::Code(1)
    }

    pub fn say(&self) {
        let mut counts = Message::default();
        for (fate, tone, verb) in [
            (Fate::Jailed, Tone::Plain, "jailed"),
            (Fate::Cached, Tone::Plain, "from the cache"),
            (Fate::Skipped, Tone::Plain, "skipped"),
            (Fate::Excluded, Tone::Warning, "excluded from the jail"),
            (Fate::Refused, Tone::Alarm, "refused"),
        ] {
            let entries = self.0.iter().filter(|entry| entry.fate == fate);
            let names: BTreeSet<&str> = entries.map(|entry| &*entry.package).collect();
            let most =
                if matches!(fate, Fate::Jailed | Fate::Cached) { MOST_NAMES } else { usize::MAX };
            let mut list = names.iter().copied().take(most).collect::<Vec<_>>().join(", ");
            if names.len() > most {
                list += &format!(" and {} more", names.len() - most);
            }
            if !names.is_empty() {
                counts.add(tone, format!("{verb} {}: {list}", names.len()));
            }
        }
        counts.say();
        let mut entries: Vec<&ScriptResult> = self.0.iter().collect();
        entries.sort_by_cached_key(|entry| (&entry.package, entry.remarks.text()));
        entries.dedup_by_key(|entry| (&entry.package, entry.fate, entry.remarks.text()));
        entries.iter().for_each(|entry| entry.remarks.warn());
    }
}

/// What the policy lifts the jail from, whether or not any such package builds this time.
pub fn policy_warnings(policy: &Policy) -> Message {
    let exclusions: Vec<String> = policy.exclusions().iter().map(ToString::to_string).collect();
    if policy.is_jail_off() {
        line(Tone::Warning, "warning: jailBuilds is false, so no build is jailed".into())
    } else if !exclusions.is_empty() {
        let list = exclusions.join(", ");
        line(Tone::Warning, format!("warning: jailBuildExclusions lifts the jail from {list}"))
    } else {
        Message::default()
    }
}

pub fn line(tone: Tone, text: String) -> Message {
    let mut message = Message::default();
    message.add(tone, text);
    message
}
