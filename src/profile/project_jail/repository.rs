//! Where a repository keeps its settings and hooks. Running git could run what they name.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use crate::input;
use crate::profile::home_dir;

const DEEPEST_SUBMODULE: usize = 8;
const MOST_SETTINGS: usize = 256;

fn named_in(file: &Path, prefix: &str) -> Option<PathBuf> {
    let text = input::text(file).ok()?;
    file.with_file_name(text.strip_prefix(prefix)?.trim()).canonicalize().ok()
}

/// The folder that a `.git` is or names, with the part that worktrees share. A jail may have
/// written a `.git` file, so the folder that it names must name it in turn.
pub fn folder_of(dot_git: &Path) -> Option<PathBuf> {
    if dot_git.is_dir() {
        return dot_git.canonicalize().ok();
    }
    // Otherwise a folder with the project's secrets in it could be passed off as a repository.
    let is_gits = |name: &OsStr| name == ".bare" || name.as_encoded_bytes().ends_with(b".git");
    let own = named_in(dot_git, "gitdir:").filter(|own| own.iter().rev().skip(2).any(is_gits))?;
    if named_in(&own.join("gitdir"), "").as_deref() == Some(dot_git) {
        let worktrees = own.parent().filter(|above| above.ends_with("worktrees"))?;
        return worktrees.parent().map(Into::into);
    }
    let checkout = values(&own.join("config"), "core", "worktree").pop()?;
    (own.join(checkout).canonicalize().ok().as_deref() == dot_git.parent()).then_some(own)
}

/// The settings of a repository, of its worktrees and submodules, and what those include.
pub fn settings(folder: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![(folder.to_owned(), 0)]);
    while let Some((folder, depth)) = folders.pop() {
        files.extend(["config", "config.worktree"].map(|name| folder.join(name)));
        // A submodule's name may have slashes in it, so its folder can lie at any depth.
        let holders = match folder.join("HEAD").exists() {
            true => vec![folder.join("modules"), folder.join("worktrees")],
            false => vec![folder],
        };
        let entries = holders.into_iter().flat_map(|it| it.read_dir()).flatten().flatten();
        let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        folders
            .extend(below.filter(|_| depth < DEEPEST_SUBMODULE).map(|it| (it.path(), depth + 1)));
    }
    files.retain(|file| file.is_file());
    with_includes(files)
}

/// The user's own settings, which hold in every repository.
pub fn global_settings() -> Vec<PathBuf> {
    let in_home = |name| Some(home_dir()?.join(name));
    with_includes([".gitconfig", ".config/git/config"].into_iter().flat_map(in_home).collect())
}

/// An included file need not exist.
fn with_includes(mut files: Vec<PathBuf>) -> Vec<PathBuf> {
    let (mut next, most) = (0, files.len() + MOST_SETTINGS);
    while let Some(file) = files.get(next).filter(|_| files.len() < most).cloned() {
        files.extend(includes(&file).map(|(_, included)| included));
        next += 1;
    }
    files
}

fn path_from(folder: &Path, written: &str) -> PathBuf {
    let in_home = written.strip_prefix("~/").and_then(|rest| Some(home_dir()?.join(rest)));
    in_home.unwrap_or_else(|| folder.join(written))
}

/// Each file that `settings` includes, as it is written there and as a path.
pub fn includes(settings: &Path) -> impl Iterator<Item = (String, PathBuf)> {
    let written = values(settings, "include", "path").into_iter();
    written.map(|text| (text.clone(), path_from(&settings.with_file_name(""), &text)))
}

/// Each folder of hooks that `settings` name, and the default one, with the hooks in them: one may
/// be a link to a script elsewhere in the project.
pub fn hooks(checkout: &Path, folder: &Path, settings: &[PathBuf]) -> Vec<PathBuf> {
    let named = settings.iter().flat_map(|file| values(file, "core", "hookspath"));
    let mut hooks: Vec<_> = named.map(|path| path_from(checkout, &path)).collect();
    hooks.push(folder.join("hooks"));
    let entries = hooks.iter().flat_map(|folder| folder.read_dir()).flatten().flatten();
    let links: Vec<_> = entries.map(|entry| entry.path()).filter(|it| it.is_symlink()).collect();
    [hooks, links].concat()
}

/// Up to a comment.
fn unquoted(value: &str) -> String {
    let mut is_quoted = false;
    let text = value.trim().chars().take_while(|&c| {
        is_quoted ^= c == '"';
        is_quoted || !"#;".contains(c)
    });
    text.collect::<String>().trim_end().replace('"', "")
}

/// In the sections whose names start with `section`. Both names are in lower case.
fn values(settings: &Path, section: &str, key: &str) -> Vec<String> {
    let (text, mut is_in_section) = (input::text(settings).unwrap_or_default(), false);
    let values = text.lines().filter_map(|line| {
        if let Some(heading) = line.trim_start().strip_prefix('[') {
            is_in_section = heading.to_lowercase().starts_with(section);
        }
        let (name, value) = line.split_once('=').filter(|_| is_in_section)?;
        name.trim().eq_ignore_ascii_case(key).then(|| unquoted(value))
    });
    values.collect()
}
