//! Notes the files that a build reads, for the search for variables that it missed.

use super::{Call, FileRequest, Lookup, PathAt, Watcher};

impl Watcher<'_> {
    pub fn note_file_read(&self, call: &Call, request: &FileRequest<PathAt>, lookup: &Lookup) {
        if let Some(files) = &self.jail.files_read
            && let FileRequest::Open { at, flags, .. } = request
            && flags & (libc::O_ACCMODE | libc::O_PATH | libc::O_DIRECTORY) == libc::O_RDONLY
            && let Ok((_, Ok(path))) = lookup.get(self.view, call, at, *flags)
        {
            files.note(path);
        }
    }
}
