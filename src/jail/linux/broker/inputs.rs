//! Tells the build cache which paths a build uses. Like all watching, it can allow nothing.

use super::Broker;
use super::call::{Call, PathAt};

impl Broker {
    pub fn note_input(&self, call: &Call, at: &PathAt, is_opened: bool) {
        let Some(inputs) = &self.inputs else { return };
        if at.path.is_absolute() {
            inputs.note(&at.path, is_opened);
        } else if let Ok(base) = self.view.descriptor(call, at.base)
            && let Ok(base) = self.view.path_of(&base)
            && base.is_absolute()
        {
            inputs.note(&base.join(&at.path), is_opened);
        }
    }

    /// For a makefile or its folder, which the broker has made outside the package.
    pub fn note_made(&self, call: &Call, at: &PathAt) {
        if let Some(inputs) = &self.inputs
            && let Ok(entry) = self.view.find_entry(call, at)
        {
            inputs.note_made(entry.path());
        }
    }
}
