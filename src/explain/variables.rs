//! Finds the dropped variables that a build seems to read: those named in its command, in a script
//! that it read, or in cargo's records. Start at [`VariableSearch::prepare`].

mod mentions;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::jail::FilesRead;
use crate::profile::{Access, Origin, Profile};
use mentions::{Mentions, Syntax};

/// Large enough for a bundled installer.
const BYTES_PER_FILE: u64 = 8 << 20;
const MOST_TIME: Duration = Duration::from_secs(2);
const ENTRIES_PER_FOLDER: usize = 50_000;

pub struct VariableSearch {
    /// For the jail to fill.
    pub files_read: Arc<FilesRead>,
    trees: Trees,
}

/// The package, its dependencies and the grants. A toolchain's files name every variable there is.
#[derive(Clone)]
struct Trees(BTreeSet<PathBuf>);

impl Trees {
    fn hold(&self, path: &Path) -> bool {
        path.ancestors().any(|above| self.0.contains(above))
    }
}

impl VariableSearch {
    /// `None` if there is nothing to look for, now or when a cached build is replayed.
    pub fn prepare(profile: &Profile) -> Option<Self> {
        if profile.dropped_settings.is_empty() && !profile.settings.cache {
            return None;
        }
        let grants = profile.files.read.iter().chain(&profile.files.write);
        let own = grants.filter(|it| !matches!(it.origin, Origin::System | Origin::Toolchain));
        let trees = Trees(own.map(|grant| grant.path.clone()).collect());
        let wanted = trees.clone();
        let files_read =
            FilesRead::only(move |path| Syntax::of(path).is_some() && wanted.hold(path));
        Some(Self { files_read: Arc::new(files_read), trees })
    }

    /// The names that the build seems to read, sorted. Call it once the jail has ended.
    pub fn finish(self, profile: &Profile, command: &[OsString]) -> Vec<String> {
        if profile.dropped_settings.is_empty() {
            return Vec::new();
        }
        let deadline = Instant::now() + MOST_TIME;
        let mut mentions = Mentions::of(&profile.dropped_settings);
        command.iter().for_each(|word| mentions.scan(word.as_encoded_bytes(), Syntax::Shell));

        let (files, cargo_folders) = match self.files_read.take() {
            Some(files) => {
                let folders = files.iter().filter_map(|file| cargo_folder_of(file)).collect();
                (files, folders)
            }
            None => (named_by(command, &profile.cwd), cargo_folders_in(&profile.package)),
        };
        // The package's own files come first, in case time runs out.
        let (own, others): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| file.starts_with(&profile.package));
        let records = cargo_folders.iter().flat_map(|folder| cargo_records(folder));
        let access = profile.files.access_map();
        let is_own = |real: &PathBuf| self.trees.hold(real) && access.of(real) != Access::None;
        let files = own.into_iter().chain(records).chain(others);
        for file in files.take_while(|_| Instant::now() < deadline) {
            if let Some(real) = file.canonicalize().ok().filter(is_own)
                && let Some(syntax) = Syntax::of(&real)
                && let Some(text) = read_regular_file(&real)
            {
                mentions.scan(&text, syntax);
            }
        }
        mentions.found()
    }
}

/// For a jail that does not watch. Node takes `install` for `install.js`.
fn named_by(command: &[OsString], cwd: &Path) -> BTreeSet<PathBuf> {
    let words = command.iter().filter_map(|word| word.to_str());
    let words =
        words.flat_map(|it| it.split(|c: char| c.is_whitespace() || "\"';&|()".contains(c)));
    let spellings = |word: &str| match word {
        "make" => vec!["Makefile".into()],
        "node-gyp" => vec!["binding.gyp".into()],
        _ => vec![word.into(), format!("{word}.js"), format!("{word}/index.js")],
    };
    words.filter(|word| !word.is_empty()).flat_map(spellings).map(|it| cwd.join(it)).collect()
}

/// The likes of `target/debug`, from a file that cargo keeps there.
fn cargo_folder_of(file: &Path) -> Option<PathBuf> {
    let is_cargos = |above: &&Path| above.ends_with("deps") || above.ends_with(".fingerprint");
    let folder = file.ancestors().find(is_cargos)?.parent()?;
    folder.join(".fingerprint").is_dir().then(|| folder.into())
}

/// `target/PROFILE` and `target/TRIPLE/PROFILE`.
fn cargo_folders_in(target: &Path) -> BTreeSet<PathBuf> {
    let below = target.join("CACHEDIR.TAG").exists().then(|| entries(target));
    let folders = below.into_iter().flatten().flat_map(|it| entries(&it).chain([it]));
    folders.take(ENTRIES_PER_FOLDER).filter(|it| it.join(".fingerprint").is_dir()).collect()
}

/// Build scripts' output and dep-info files. cargo does not read each of them in every build.
fn cargo_records(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let outputs = entries(&folder.join("build")).map(|unit| unit.join("output"));
    outputs.chain(entries(&folder.join("deps")).filter(|it| Syntax::of(it) == Some(Syntax::Cargo)))
}

/// Nothing if the folder is a link.
fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let listing = (!folder.is_symlink()).then(|| fs::read_dir(folder).ok()).flatten();
    listing.into_iter().flatten().take(ENTRIES_PER_FOLDER).flatten().map(|entry| entry.path())
}

/// Nothing for a compiled program, whose strings say little about what it reads.
fn read_regular_file(path: &Path) -> Option<Vec<u8>> {
    path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
    let mut options = fs::OpenOptions::new();
    // Another jail may be changing the file.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(
        &mut options,
        libc::O_NONBLOCK | libc::O_NOFOLLOW | libc::O_NOCTTY,
    );
    let file = options.read(true).open(path).ok()?;
    file.metadata().ok().filter(fs::Metadata::is_file)?;
    let mut text = Vec::new();
    (&file).take(256).read_to_end(&mut text).ok().filter(|_| !text.contains(&0))?;
    file.take(BYTES_PER_FILE).read_to_end(&mut text).ok()?;
    Some(text)
}
