//! The files that were in the package already when the jail first wrote them. What such a file holds
//! in the end does not show whether the user has edited it too, before that write or after.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use nix::sys::stat::lstat;
use nix::sys::time::TimeSpec;

use super::inputs::Use;
#[cfg(target_os = "linux")]
use super::saves::Saves;
use super::writes::{Write, Writes};
use crate::store::copy::times_of;
use crate::store::quarantine::{OpenFiles, change_time};
use crate::store::walk::{Kind, kind_of};

#[derive(Default)]
pub struct Overwrites {
    /// The one that had been edited last, and when.
    newest: Option<(TimeSpec, PathBuf)>,
    /// Hashes of their paths, if later edits are looked for.
    followed: HashSet<u64>,
    hasher: RandomState,
    #[cfg(target_os = "linux")]
    saves: Saves,
}

impl Overwrites {
    /// Call this before `writes` hears of the write. Only a checkout is followed for later edits.
    pub fn note(
        &mut self,
        (path, used): (&Path, Use),
        writes: &Writes,
        own_output: &OpenFiles,
        is_checkout: bool,
    ) -> io::Result<()> {
        let hash = self.hasher.hash_one(path);
        if let Ok(status) = &lstat(path)
            && kind_of(status) == Kind::File
            && !own_output.contains(status)
            && !writes.explains(Write::Metadata, path, Some(status))
        {
            // A modification time can lie in the future, and a change time moves with no edit.
            let edited = times_of(status)[1].min(change_time(status));
            self.newest = self.newest.take().max(Some((edited, path.into())));
            self.followed.extend(is_checkout.then_some(hash));
        }
        let is_save = matches!(used, Use::Change(Write::Content) | Use::ChangeName(Write::Tree));
        if is_save && self.followed.contains(&hash) && path.parent().is_some_and(Path::is_dir) {
            #[cfg(target_os = "linux")]
            self.saves.announce(path, used == Use::ChangeName(Write::Tree))?;
        }
        Ok(())
    }

    /// One that was edited between `began` and the jail's first write to it.
    pub fn edited_before(&self, began: TimeSpec) -> Option<&Path> {
        self.newest.as_ref().filter(|(edited, _)| *edited > began).map(|(_, path)| &**path)
    }

    /// One that was edited after the jail's first write to it. Ask often, since events queue up.
    pub fn edited_after(&mut self) -> io::Result<Option<PathBuf>> {
        #[cfg(target_os = "linux")]
        return self.saves.unannounced();
        #[cfg(not(target_os = "linux"))]
        Ok(None)
    }
}
