//! The cache's part in one build, before the jail and after it.

use std::ffi::OsString;
use std::sync::Arc;

use anyhow::Result;

use crate::jail::{self, Exit, Outcome};
use crate::profile::Profile;
use crate::report::style::{Message, Tone};
use crate::store::cache::{self, Cache, Inputs, Slot, Verdict};
use crate::store::quarantine::{Claim, Quarantine};

/// Does nothing without `--cache`. A cache that fails costs time, and never the build.
#[derive(Default)]
pub struct Caching<'a> {
    miss: Option<(Slot<'a>, Arc<Inputs>)>,
    pub verdict: Option<Verdict>,
    pub notices: Message,
}

impl<'a> Caching<'a> {
    /// On a hit, the package has been built.
    pub fn look_up(profile: &'a Profile, claim: &'a Claim, command: &[OsString]) -> Result<Self> {
        if !profile.settings.cache {
            return Ok(Self::default());
        }
        let cache = Cache::find()?;
        if let Some(reason) = cache::obstacle(profile) {
            return Ok(Self::not_cached(reason.into()));
        }
        let Some(package) = claim.package() else {
            return Ok(Self::not_cached("there is no package to store".into()));
        };
        let slot = match Slot::find(cache, profile, package, command) {
            Ok(slot) => slot,
            Err(error) => {
                let mut caching = Self::not_cached(format!("{error:#}"));
                caching.notices.add(Tone::Warning, format!("warning: not cached: {error:#}"));
                return Ok(caching);
            }
        };
        let key = slot.key.to_string();
        let (verdict, miss) = match slot.replay() {
            Ok(()) => (Verdict::Hit { key }, None),
            Err(why) => (
                Verdict::Miss { key, reason: format!("{why:#}"), stored: false, not_stored: None },
                Some((slot, Arc::new(Inputs::new(profile)))),
            ),
        };
        Ok(Self { miss, verdict: Some(verdict), ..Self::default() })
    }

    fn not_cached(reason: String) -> Self {
        Self { verdict: Some(Verdict::NotCached { reason }), ..Self::default() }
    }

    pub fn is_hit(&self) -> bool {
        matches!(self.verdict, Some(Verdict::Hit { .. }))
    }

    /// What the jail is to tell of the paths that the build uses.
    pub fn watch(&self) -> Option<Arc<Inputs>> {
        let (_, inputs) = self.miss.as_ref()?;
        if !jail::watches_inputs() {
            inputs.note_everything();
            return None;
        }
        Some(inputs.clone())
    }

    pub fn store(&mut self, quarantine: &Quarantine, outcome: &Outcome, has_warning: bool) {
        let (Some((slot, inputs)), Some(Verdict::Miss { stored, not_stored, .. })) =
            (&self.miss, &mut self.verdict)
        else {
            return;
        };
        *not_stored = if outcome.exit != Exit::Code(0) {
            Some("the build failed".into())
        } else if has_warning {
            Some("the build was denied something, which a replay would not say".into())
        } else if !outcome.limits_reached.is_empty() {
            Some("the build reached a limit".into())
        } else if !outcome.enforcement.downgrades.is_empty() {
            Some("the jail could not keep all its promises".into())
        } else {
            let failure = slot.store(quarantine, inputs).err().map(|error| error.to_string());
            failure.inspect(|why| self.notices.add(Tone::Plain, format!("not cached: {why}")))
        };
        *stored = not_stored.is_none();
    }
}
