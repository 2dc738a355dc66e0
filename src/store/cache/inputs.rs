//! What a build depended on outside its package: each file that it read, folder that it listed,
//! link that it followed and name that it missed. An entry is used only while all are unchanged.
//!
//! A script that races the recording can spoil its own package's entry, and nothing else.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::digest::digest;
use super::entry::{Digest, Input, Usage, pack};
use super::key::is_per_run;
use crate::profile::{Access, AccessMap, Origin, Profile};
use crate::text::shell_word;

const MOST_BYTES: usize = 3 << 20;
/// Roughly what the table spends on a path beside its text.
const ENTRY_BYTES: usize = 72;
const MOST_LINKS: usize = 40;
/// These hold the state of the running system, which is not an input of the build.
const LIVE: [&str; 4] = ["/proc", "/sys", "/dev", "/run"];

pub struct Inputs {
    package: PathBuf,
    access: AccessMap,
    /// Dependencies and granted inputs, as against the system and its tools.
    sources: Vec<PathBuf>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    paths: BTreeMap<Box<[u8]>, (Usage, Digest)>,
    bytes: usize,
    /// What the jail made outside the package: gyp's makefiles and their folders.
    made: Vec<PathBuf>,
    failure: Option<String>,
}

impl Inputs {
    pub fn new(profile: &Profile) -> Self {
        let sources = profile.files.read.iter().filter(|grant| {
            matches!(grant.origin, Origin::Dependencies | Origin::Manifest | Origin::Granted)
        });
        Self {
            package: profile.package.clone(),
            access: profile.files.access_map(),
            sources: sources.map(|grant| grant.path.clone()).collect(),
            seen: Mutex::default(),
        }
    }

    /// Notes an absolute path that the build is about to open or ask about, and the way there.
    pub fn note(&self, path: &Path, is_opened: bool) {
        let seen = &mut *self.lock();
        let names = |path: &Path| path.iter().rev().map(OsString::from).collect::<Vec<_>>();
        let (mut here, mut ahead, mut links) = (PathBuf::new(), names(path), 0);
        while let Some(name) = ahead.pop() {
            if name == ".." {
                here.pop();
            } else if name != "." {
                here.push(name);
            }
            if LIVE.iter().any(|folder| here.starts_with(folder)) && !self.is_on_the_way(&here) {
                return;
            }
            let target = here.read_link();
            let is_last = ahead.is_empty() && target.is_err();
            if let Some(usage) = self.usage(&here, is_opened && is_last, target.is_ok()) {
                self.record(seen, &here, usage);
            }
            match target {
                Ok(target) if links < MOST_LINKS => {
                    links += 1;
                    here.pop();
                    ahead.extend(names(&target));
                }
                // It exists, and is no link.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => {}
                _ => return,
            }
        }
    }

    /// For a jail that cannot watch: all that the build could read counts.
    pub fn note_everything(&self) {
        let seen = &mut *self.lock();
        let sources = self.sources.iter().filter(|path| !self.is_temporary(path));
        sources.for_each(|path| self.record(seen, path, Usage::Tree));
    }

    pub fn note_made(&self, path: PathBuf) {
        let seen = &mut *self.lock();
        if !seen.made.iter().any(|made| path.starts_with(made)) && seen.take_room(&path) {
            seen.made.push(path);
        }
    }

    fn is_on_the_way(&self, path: &Path) -> bool {
        let mut places = self.sources.iter().chain([&self.package]);
        places.any(|place| place.starts_with(path) || path.starts_with(place))
    }

    fn is_temporary(&self, path: &Path) -> bool {
        path.ancestors().any(|folder| {
            folder.file_name().is_some_and(|name| is_per_run(name.as_bytes()))
                && !self.package.starts_with(folder)
                && !folder.iter().any(|name| name == "node_modules")
        })
    }

    fn usage(&self, path: &Path, is_opened: bool, is_link: bool) -> Option<Usage> {
        let usage = match self.access.of(path) {
            Access::Write => return None,
            _ if self.is_temporary(path) => return None,
            _ if is_link => Usage::Probed,
            Access::None => return None,
            _ if self.sources.iter().any(|source| path.starts_with(source)) => Usage::Read,
            // Host names and the like differ between machines that build alike.
            _ if path.starts_with("/etc") => return None,
            _ => Usage::Tool,
        };
        Some(if is_opened { usage } else { Usage::Probed })
    }

    fn record(&self, seen: &mut Seen, path: &Path, usage: Usage) {
        let name = path.as_os_str().as_bytes();
        let is_wanted = match seen.paths.get(name) {
            Some((known, _)) => *known < usage,
            None => seen.take_room(path),
        };
        if is_wanted && seen.failure.is_none() {
            match digest(path, usage, &self.package) {
                Ok(digest) => _ = seen.paths.insert(name.into(), (usage, digest)),
                Err(why) => seen.failure = Some(format!("cannot hash {}: {why}", shell_word(path))),
            }
        }
    }

    /// The packed inputs of a build that has ended, unless they cannot be relied on.
    pub(super) fn finish(&self) -> io::Result<Vec<u8>> {
        let Seen { paths, made, failure, .. } = std::mem::take(&mut *self.lock());
        if let Some(failure) = failure {
            return Err(io::Error::other(failure));
        }
        let mut packed = Vec::new();
        for (path, (usage, digest)) in paths {
            let input = Input { path: &path, usage, digest };
            if made.iter().any(|made| input.path().starts_with(made)) {
                continue;
            }
            if !input.holds(&self.package) {
                let path = shell_word(input.path());
                return Err(io::Error::other(format!("{path} changed during the build")));
            }
            pack(&input, &mut packed)?;
        }
        Ok(packed)
    }

    fn lock(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seen {
    fn take_room(&mut self, path: &Path) -> bool {
        self.bytes += path.as_os_str().len() + ENTRY_BYTES;
        if self.bytes > MOST_BYTES {
            self.failure.get_or_insert_with(|| "it used too many files outside its package".into());
        }
        self.failure.is_none()
    }
}

impl Input<'_> {
    pub(super) fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(self.path))
    }

    pub(super) fn holds(&self, package: &Path) -> bool {
        digest(self.path(), self.usage, package).is_ok_and(|digest| digest == self.digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::Grant;
    use std::fs;

    #[test]
    fn without_watching_every_dependency_counts_and_the_package_does_not() {
        let scratch = tempfile::tempdir().unwrap();
        let modules = scratch.path().canonicalize().unwrap();
        let mut profile = Profile { package: modules.join("pkg"), ..Profile::default() };
        profile.files.read.push(Grant { path: modules.clone(), origin: Origin::Dependencies });
        fs::create_dir(modules.join("pkg")).and(fs::create_dir(modules.join("dep"))).unwrap();
        let survives = |changed: &str| {
            let inputs = Inputs::new(&profile);
            inputs.note_everything();
            fs::write(modules.join(changed), "new").unwrap();
            inputs.finish().is_ok()
        };
        assert!(survives("pkg/built") && !survives("dep/index.js"));
    }
}
