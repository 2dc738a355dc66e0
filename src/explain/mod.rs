//! Decides what a jail's denials mean: which matter, and the one grant that allows them. Start at
//! [`Explanation::of`]. What is known of paths and single packages is data, in `known.toml`.

#![forbid(unsafe_code)]

mod evidence;
mod judgement;
mod known;
pub mod packages;
mod remedy;
pub mod start_failure;
#[cfg(all(test, unix))]
mod tests;
pub mod variables;

use std::cell::LazyCell;
use std::ffi::OsString;
use std::path::Path;

use crate::jail::{Counted, Denial, DenialKind};
use crate::profile::Profile;
pub use evidence::{Discarded, Evidence};
pub use judgement::{Judgement, judge};
use remedy::Adviser;
pub use remedy::Remedy;

/// From this many files read in one folder, the folder is offered in their place.
const FILES_FOR_A_FOLDER: usize = 4;

/// Denials of one kind that one grant would allow, or that lie in one folder.
#[derive(Debug)]
pub struct Group {
    pub kind: DenialKind,
    /// The most recent first.
    pub targets: Vec<OsString>,
    pub remedies: Vec<Remedy>,
    /// Why there is no remedy.
    pub obstacle: Option<String>,
}

#[derive(Debug, Default)]
pub struct Explanation {
    /// The likely cause of a failure comes first.
    pub groups: Vec<Group>,
    pub suspicious: Vec<Denial>,
}

impl Explanation {
    /// `denials` has the most recent last.
    pub fn of(denials: &[Counted], profile: &Profile) -> Self {
        let mut explanation = Self::default();
        let adviser = LazyCell::new(|| Adviser::new(profile));
        let mut ordinary = Vec::new();
        for Counted { denial, .. } in denials.iter().rev() {
            match judge(denial) {
                Judgement::Harmless => {}
                Judgement::Suspicious => explanation.suspicious.push(denial.clone()),
                Judgement::Ordinary if adviser.is_secret(&denial.target) => {
                    explanation.suspicious.push(denial.clone())
                }
                Judgement::Ordinary if is_a_step_toward_another(denial, denials) => {}
                Judgement::Ordinary => ordinary.push(denial),
            }
        }
        if ordinary.is_empty() {
            return explanation;
        }
        // A script often shrugs off a failed read, and seldom a failed write or download.
        ordinary.sort_by_key(|denial| {
            (denial.kind == DenialKind::Read, denial.kind == DenialKind::Other)
        });
        ordinary.into_iter().for_each(|denial| explanation.add(denial, &adviser));
        explanation.groups.iter_mut().for_each(|group| group.widen_to_folder(&adviser));
        explanation
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty() && self.suspicious.is_empty()
    }

    fn add(&mut self, denial: &Denial, adviser: &Adviser) {
        let remedy = adviser.remedy(denial);
        let folder = Path::new(&denial.target).parent().filter(|folder| folder.is_absolute());
        let belongs = |group: &&mut Group| {
            let shares_folder = folder.is_some() && folder == Path::new(&group.targets[0]).parent();
            let shares_grant = remedy
                .as_ref()
                .is_ok_and(|remedy| group.remedies.iter().any(|own| own.covers(remedy)));
            group.kind == denial.kind
                && group.obstacle.as_ref() == remedy.as_ref().err()
                && (shares_folder || shares_grant)
        };
        match self.groups.iter_mut().find(belongs) {
            Some(group) => {
                if !group.targets.contains(&denial.target) {
                    group.targets.push(denial.target.clone());
                }
                group
                    .remedies
                    .extend(remedy.ok().filter(|remedy| !group.remedies.contains(remedy)));
            }
            None => self.groups.push(Group {
                kind: denial.kind,
                targets: vec![denial.target.clone()],
                remedies: remedy.iter().cloned().collect(),
                obstacle: remedy.err(),
            }),
        }
    }
}

impl Group {
    fn widen_to_folder(&mut self, adviser: &Adviser) {
        let for_writing = self.kind != DenialKind::Read;
        let folder = Path::new(&self.targets[0])
            .parent()
            .filter(|_| self.remedies.len() >= FILES_FOR_A_FOLDER);
        if let Some(folder) = folder.filter(|folder| adviser.is_narrow(folder, for_writing)) {
            self.remedies = vec![if for_writing {
                Remedy::Write(folder.into())
            } else {
                Remedy::Read(folder.into())
            }];
        }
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
