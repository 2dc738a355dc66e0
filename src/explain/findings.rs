//! Sorts what a run shows into what is worth a word and what is not. A silent difference and a false
//! alarm are both faults, so each rule here asks for evidence.

use std::ffi::OsString;
use std::path::Path;

use super::judgement::{Judgement, is_idle_read, judge};
use super::packages::Known;
use super::remedy::{Adviser, Remedy};
use super::{Evidence, Kind, denied_paths, git, home};
use crate::jail::{Counted, Denial, DenialKind};

pub struct Finding {
    pub kind: Kind,
    pub target: OsString,
    /// The error says why no grant is offered.
    pub remedies: Result<Vec<Remedy>, String>,
    pub changes_result: bool,
}

#[derive(Default)]
pub struct Findings {
    pub ordinary: Vec<Finding>,
    pub suspicious: Vec<Denial>,
}

impl Findings {
    pub fn of(denials: &[Counted], evidence: &Evidence, adviser: &Adviser, known: &Known) -> Self {
        let mut findings = Self::default();
        for Counted { denial, .. } in denials.iter().rev() {
            findings.add_denial(denial, denials, adviser, known);
        }
        findings.ordinary.extend(evidence.variables.iter().map(|name| Finding {
            kind: Kind::Variable,
            target: name.into(),
            remedies: Ok(vec![Remedy::Env(name.clone())]),
            changes_result: true,
        }));
        home::add_findings(&mut findings, evidence, adviser, known);

        let is_kept =
            |target: &OsString| !adviser.profile.ignores(target) && !known.does_without(target);
        findings.ordinary.retain(|finding| is_kept(&finding.target));
        findings.suspicious.retain(|denial| is_kept(&denial.target));
        if !known.is_needed() {
            findings.ordinary.iter_mut().for_each(|finding| finding.changes_result = false);
        }
        findings
    }

    fn add_denial(&mut self, denial: &Denial, all: &[Counted], adviser: &Adviser, known: &Known) {
        let path = Path::new(&denial.target);
        let judgement = judge(denial);
        // An installer of git hooks is expected to try, and its proposal says what that means.
        let is_expected = known.needs(denial);
        let is_harmless =
            judgement == Judgement::Harmless || git::is_tools_own_look(denial, adviser.profile);
        if is_harmless && !is_expected {
            return;
        }
        if !is_expected && (judgement == Judgement::Suspicious || adviser.is_secret(path)) {
            return self.suspicious.push(denial.clone());
        }
        if is_a_step_toward_another(denial, all) || adviser.fails_without_a_jail(denial) {
            return;
        }
        let if_denied = denied_paths::remedy(denial, adviser.profile);
        let changes_result = match denial.kind {
            DenialKind::Read => {
                is_expected
                    || if_denied.is_some()
                    || adviser.is_projects(path) && !is_idle_read(path)
            }
            kind => kind != DenialKind::Other,
        };
        self.ordinary.push(Finding {
            kind: Kind::Denied(denial.kind),
            target: denial.target.clone(),
            remedies: if let Some(remedy) = if_denied {
                remedy.map(|remedy| vec![remedy])
            } else if is_expected {
                known.obstacle().map_or(Ok(vec![]), Err)
            } else {
                adviser.remedies(denial)
            },
            changes_result,
        });
    }
}

/// A look at a folder on the way down, the making of a parent, or a lookup before its connection.
fn is_a_step_toward_another(denial: &Denial, all: &[Counted]) -> bool {
    let own = denial.target.as_encoded_bytes();
    all.iter().map(|other| &other.denial).any(|other| {
        let Some(rest) = other.target.as_encoded_bytes().strip_prefix(own) else { return false };
        match (denial.kind, other.kind, rest.first()) {
            (DenialKind::Lookup, DenialKind::Connect, Some(b':')) => true,
            (DenialKind::Read, DenialKind::Write | DenialKind::Metadata, None | Some(b'/')) => true,
            (DenialKind::Read, DenialKind::Read, Some(b'/')) => true,
            (DenialKind::Write, DenialKind::Write, Some(b'/')) => {
                !denial.needs_folder && !other.needs_folder
            }
            _ => false,
        }
    })
}
