//! cargo looks for `.git` in most builds, to list a package's files. That look is worth a word only
//! if the build's own code wants git too, as it does to stamp a version.

use std::path::{Path, PathBuf};

use crate::input;

/// Crates that ask git for the commit on a build's behalf.
const STAMPING_CRATES: [&str; 7] = [
    "vergen",
    "built",
    "git-version",
    "git-testament",
    "shadow-rs",
    "build-info",
    "last-git-commit",
];
const SIGNS_IN_A_BUILD_SCRIPT: [&str; 4] = ["\"git\"", "\"git ", ".git/", "git2::"];

pub fn is_likely(root: &Path, folders: &[PathBuf]) -> bool {
    let text = |file: PathBuf| input::text(&file).unwrap_or_default();
    let lockfile = text(root.join("Cargo.lock"));
    let is_locked = |name: &&str| lockfile.contains(&format!("name = \"{name}\""));
    let scripts =
        folders.iter().flat_map(|it| ["build.rs", "build/main.rs"].map(|name| it.join(name)));
    STAMPING_CRATES.iter().any(is_locked)
        || scripts.map(text).any(|it| SIGNS_IN_A_BUILD_SCRIPT.iter().any(|sign| it.contains(sign)))
}
