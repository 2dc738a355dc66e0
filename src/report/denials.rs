//! The words for an [`Explanation`].

use super::trace::Trace;
use crate::explain::{Explanation, Group, Judgement, Kind, Remedy, judge};
use crate::jail::{Denial, DenialKind, DenialObserver};
use crate::report::style::{Message, Tone};
use crate::text::inert;

const MOST_AFTER_SUCCESS: usize = 4;
const MOST_SUSPICIOUS: usize = 4;
const LONGEST_TARGET: usize = 300;

impl Explanation {
    /// What to print after the command's own output. `how` introduces the flags, as in "add".
    pub fn summary(&self, succeeded: bool, how: &str) -> Message {
        if succeeded { self.after_success(how) } else { self.after_failure(how) }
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
                format!(
                    "  {:<8} {}{}{obstacle}",
                    group.label(),
                    group.targets_in_short(),
                    group.remark()
                ),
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
        if let Some(proposal) = self.proposal.as_ref().filter(|_| !shown.is_empty()) {
            message.add(Tone::Plain, proposal.reason.clone());
        }
        if let Some(flags) = self.flags(false) {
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
            parts.push(self.difference(&groups, how));
        }
        let mut message = Message::default();
        if !parts.is_empty() {
            let tone = if self.suspicious.is_empty() { Tone::Warning } else { Tone::Alarm };
            message
                .add(tone, format!("warning: the command succeeded but {}", parts.join(", and ")));
        }
        message
    }

    fn difference(&self, groups: &[&Group], how: &str) -> String {
        // Only a denied write or download is likely to have left something out.
        let is_failed_act = |group: &&&Group| match group.kind {
            Kind::Denied(kind) => kind != DenialKind::Read,
            _ => false,
        };
        let shown = &groups[..groups.len().min(MOST_AFTER_SUCCESS)];
        let (acts, others): (Vec<&&Group>, Vec<_>) = shown.iter().partition(is_failed_act);
        let with_obstacle = |text: String, group: &Group| match &group.obstacle {
            Some(why) => format!("{text} ({why})"),
            None => text,
        };
        let act =
            |it: &&&Group| with_obstacle(format!("{} {}", it.label(), it.targets_in_short()), it);
        let mut clauses: Vec<String> =
            others.iter().map(|it| with_obstacle(it.clause(), it)).collect();
        let start = if acts.is_empty() {
            "its result may differ from one with no jail, as"
        } else {
            let acts: Vec<String> = acts.iter().map(act).collect();
            clauses.insert(0, format!("it was denied: {}", acts.join(", ")));
            "may have left the package incomplete, as"
        };
        let mut text =
            format!("{start} {}{}", clauses.join(", and "), and_more(groups.len() - shown.len()));
        text.extend(self.proposal.iter().map(|proposal| format!("; {}", proposal.reason)));
        text.extend(self.flags(true).map(|flags| format!("; to allow it, {how} {flags}")));
        text
    }

    fn flags(&self, succeeded: bool) -> Option<String> {
        let flags: Vec<String> = self.grants(succeeded).iter().map(Remedy::flag).collect();
        (!flags.is_empty()).then(|| flags.join(" "))
    }
}

impl Group {
    fn label(&self) -> &'static str {
        match self.kind {
            Kind::Denied(kind) => kind_name(kind),
            Kind::Variable => "variable",
            Kind::Unseen | Kind::Discarded(_) => "home",
        }
    }

    /// Follows the targets in the list after a failure.
    fn remark(&self) -> String {
        match self.kind {
            Kind::Denied(_) => String::new(),
            Kind::Variable => ": set for you, but not passed on".into(),
            Kind::Unseen => ": sought in the jail's own home".into(),
            Kind::Discarded(bytes) => format!(": {} thrown away with the jail's home", size(bytes)),
        }
    }

    /// Continues the sentence after a success.
    fn clause(&self) -> String {
        let targets = self.targets_in_short();
        match self.kind {
            Kind::Denied(_) => format!("it could not read {targets}"),
            Kind::Variable => format!("it did not get your setting of {targets}"),
            Kind::Unseen => format!("it did not see your {targets}"),
            Kind::Discarded(bytes) => {
                format!("the {} that it left for {targets} were thrown away", size(bytes))
            }
        }
    }

    fn targets_in_short(&self) -> String {
        match &self.targets[..] {
            [first, second] => format!("{} and {}", shorten(first), shorten(second)),
            names if self.kind == Kind::Variable && names.len() <= MOST_AFTER_SUCCESS => {
                names.iter().map(|name| shorten(name)).collect::<Vec<_>>().join(", ")
            }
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

fn size(bytes: u64) -> String {
    match bytes {
        ..1000 => format!("{bytes} bytes"),
        1000..1_000_000 => format!("{} kB", bytes / 1000),
        _ => format!("{} MB", bytes / 1_000_000),
    }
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
