//! Tells the build cache which paths a build uses. Like all watching, it can allow nothing.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use nix::fcntl::OFlag;

use super::{Call, FileRequest, PathAt, Watcher};
use crate::jail::linux::sys;

/// As many as the kernel follows.
const MAX_INTERPRETERS: usize = 5;

impl Watcher<'_> {
    pub fn note_inputs(&self, call: &Call, request: &FileRequest<PathAt>) {
        match request {
            FileRequest::Open { at, flags, .. } => {
                self.note_input(call, at, flags & libc::O_PATH == 0)
            }
            FileRequest::Execute(at) => self.note_program(call, at),
            FileRequest::Probe(at) | FileRequest::ProbeWrite(at) | FileRequest::ReadLink(at) => {
                self.note_input(call, at, false)
            }
            _ => {}
        }
    }

    fn note_input(&self, call: &Call, at: &PathAt, is_opened: bool) {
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

    /// The kernel opens a script's interpreter by itself, with no call to watch.
    fn note_program(&self, call: &Call, at: &PathAt) {
        self.note_input(call, at, true);
        let first = self.inputs.as_ref().and_then(|_| self.interpreter(call, at));
        std::iter::successors(first, |at| self.interpreter(call, at))
            .take(MAX_INTERPRETERS)
            .for_each(|at| self.note_input(call, &at, true));
    }

    fn interpreter(&self, call: &Call, script: &PathAt) -> Option<PathAt> {
        let file = self.view.find(call, script, true).ok()?;
        let is_readable = sys::file_type(&file) == Ok(libc::S_IFREG)
            && self.jail.may_read(&file, &self.view.path_of(&file).ok()?);
        let file = is_readable.then(|| self.view.reopen(&file, OFlag::O_RDONLY))?.ok()?;
        let mut head = [0; 256];
        nix::unistd::read(file, &mut head).ok()?;
        let mut words = head.strip_prefix(b"#!")?.split(|byte| b" \t\n\0".contains(byte));
        let path = OsStr::from_bytes(words.find(|word| !word.is_empty())?);
        Some(PathAt { base: libc::AT_FDCWD, path: path.into() })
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
