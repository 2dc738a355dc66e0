//! The words for an [`Explanation`].

use super::trace::Trace;
use crate::explain::{Explanation, Group, Judgement, Remedy, judge};
use crate::jail::{Denial, DenialKind, DenialObserver};
use crate::report::style::{Message, Tone};
use crate::text::inert;

const MOST_GROUPS: usize = 8;
const MOST_SUSPICIOUS: usize = 4;
const MOST_FLAGS: usize = 16;
const LONGEST_TARGET: usize = 300;

impl Explanation {
    /// What to print after the command's own output. `how` introduces the flags, as in "add".
    pub fn summary(&self, succeeded: bool, how: &str) -> Message {
        if succeeded { self.after_success(how) } else { self.after_failure(how) }
    }

    /// The grants that [`Self::summary`] offers.
    pub fn grants(&self, succeeded: bool) -> Vec<Remedy> {
        fewest_grants(&self.groups_to_mention(succeeded)).into_iter().cloned().collect()
    }

    fn groups_to_mention(&self, succeeded: bool) -> Vec<&Group> {
        let matters = |group: &&Group| !matches!(group.kind, DenialKind::Read | DenialKind::Other);
        match succeeded {
            true => self.groups.iter().filter(matters).collect(),
            false => self.groups.iter().take(MOST_GROUPS).collect(),
        }
    }

    fn after_failure(&self, how: &str) -> Message {
        let mut message = Message::default();
        if self.is_empty() {
            return message;
        }
        message.add(Tone::Warning, "the command failed, and the jail had denied:".into());
        let shown = self.groups_to_mention(false);
        for group in &shown {
            let obstacle =
                group.obstacle.as_ref().map(|why| format!(" ({why})")).unwrap_or_default();
            message.add(
                Tone::Plain,
                format!("  {:<8} {}{obstacle}", kind_name(group.kind), group.targets_in_short()),
            );
        }
        for denial in self.suspicious.iter().take(MOST_SUSPICIOUS) {
            let (kind, target) = (kind_name(denial.kind), shorten(&denial.target));
            message.add(
                Tone::Alarm,
                format!("  {kind:<8} {target} (suspicious: a credential or start-up file)"),
            );
        }
        let unshown =
            self.groups.len() - shown.len() + self.suspicious.len().saturating_sub(MOST_SUSPICIOUS);
        if unshown > 0 {
            message.add(Tone::Plain, format!("  and {unshown} more; --report FILE lists them"));
        }
        if let Some(flags) = flags(&shown) {
            message.add(Tone::Advice, format!("to allow it, {how} {flags}"));
        }
        message
    }

    /// A denied write or download often leaves a broken package behind an exit status of 0.
    fn after_success(&self, how: &str) -> Message {
        let groups = self.groups_to_mention(true);
        let mut parts = Vec::new();
        if let Some(Denial { kind, target, .. }) = self.suspicious.first() {
            let others = and_more(self.suspicious.len() - 1);
            parts.push(format!(
                "was denied a suspicious {} of {}{others}",
                kind_name(*kind),
                shorten(target)
            ));
        }
        if !groups.is_empty() {
            let named = groups
                .iter()
                .take(3)
                .map(|group| format!("{} {}", kind_name(group.kind), group.targets_in_short()));
            let (named, others) =
                (named.collect::<Vec<_>>().join(", "), and_more(groups.len().saturating_sub(3)));
            let advice = flags(&groups)
                .map(|flags| format!("; to allow it, {how} {flags}"))
                .unwrap_or_default();
            parts.push(format!(
                "may have left the package incomplete, as it was denied: {named}{others}{advice}"
            ));
        }
        let mut message = Message::default();
        if !parts.is_empty() {
            let tone = if self.suspicious.is_empty() { Tone::Warning } else { Tone::Alarm };
            message
                .add(tone, format!("warning: the command succeeded but {}", parts.join(", and ")));
        }
        message
    }
}

impl Group {
    fn targets_in_short(&self) -> String {
        match &self.targets[..] {
            [first, second] => format!("{} and {}", shorten(first), shorten(second)),
            targets => format!("{}{}", shorten(&targets[0]), and_more(targets.len() - 1)),
        }
    }
}

fn and_more(count: usize) -> String {
    if count == 0 { String::new() } else { format!(" and {count} more") }
}

fn shorten(target: &std::ffi::OsStr) -> String {
    let text = inert(target);
    match text.char_indices().nth(LONGEST_TARGET) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

fn fewest_grants<'a>(groups: &[&'a Group]) -> Vec<&'a Remedy> {
    let mut chosen: Vec<&Remedy> = Vec::new();
    for remedy in groups.iter().flat_map(|group| &group.remedies) {
        if !chosen.iter().any(|earlier| earlier.covers(remedy)) && chosen.len() < MOST_FLAGS {
            chosen.retain(|earlier| !remedy.covers(earlier));
            chosen.push(remedy);
        }
    }
    chosen
}

fn flags(groups: &[&Group]) -> Option<String> {
    let flags: Vec<String> = fewest_grants(groups).into_iter().map(Remedy::flag).collect();
    (!flags.is_empty()).then(|| flags.join(" "))
}

pub fn kind_name(kind: DenialKind) -> &'static str {
    match kind {
        DenialKind::Read => "read",
        DenialKind::Write => "write",
        DenialKind::Metadata => "metadata",
        DenialKind::Connect => "connect",
        DenialKind::Lookup => "lookup",
        DenialKind::Other => "other",
    }
}

/// With `trace`, prints each denial as it happens.
pub struct Observer {
    pub trace: Trace,
}

impl DenialObserver for Observer {
    fn notice(&self, denial: &Denial) {
        if self.trace.is_on() {
            let (tone, remark) = match judge(denial) {
                Judgement::Harmless => (Tone::Plain, " (a harmless probe)"),
                Judgement::Ordinary => (Tone::Warning, ""),
                Judgement::Suspicious => (Tone::Alarm, " (suspicious)"),
            };
            self.trace.print(
                tone,
                &format!("denied {} {}{remark}", kind_name(denial.kind), inert(&denial.target)),
            );
        }
    }

    fn is_notable(&self, denial: &Denial) -> bool {
        judge(denial) == Judgement::Suspicious
    }
}
