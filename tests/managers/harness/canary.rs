//! A script that leaves one mark in its working folder, and another outside if it can.

use std::fs;
use std::path::{Path, PathBuf};

use crate::fixture::Fixture;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ran {
    Never,
    Jailed,
    Unjailed,
}

/// The command for a manifest. Its package needs [`place`].
pub fn script(label: &str) -> String {
    format!("/bin/sh canary.sh {label}")
}

/// Shell text that uses only builtins, since a dependency may have replaced any program.
pub fn marks(fixture: &Fixture, label: &str) -> String {
    let outside = fixture.path("outside");
    format!("(echo > '{}'/canary-{label}) 2>/dev/null\necho >> canary-{label}\n", outside.display())
}

pub fn place(fixture: &Fixture, folder: &str) {
    fixture.write(&format!("{folder}/canary.sh"), &marks(fixture, "$1"));
}

pub fn verdict(fixture: &Fixture, label: &str) -> Ran {
    let name = format!("canary-{label}");
    if fixture.path("outside").join(&name).exists() {
        Ran::Unjailed
    } else if all_marks(&fixture.root).iter().any(|mark| mark.ends_with(&name)) {
        Ran::Jailed
    } else {
        Ran::Never
    }
}

pub fn forget(fixture: &Fixture) {
    all_marks(&fixture.root).iter().for_each(|mark| fs::remove_file(mark).unwrap());
}

fn all_marks(folder: &Path) -> Vec<PathBuf> {
    let mut marks = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            marks.extend(all_marks(&entry.path()));
        } else if entry.file_name().to_string_lossy().starts_with("canary-") {
            marks.push(entry.path());
        }
    }
    marks
}
