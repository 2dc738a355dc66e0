//! Where a repository keeps its settings and hooks. Running git could run what they name.

use std::path::{Path, PathBuf};

use crate::input;

const DEEPEST_SUBMODULE: usize = 8;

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
    let own = named_in(dot_git, "gitdir:")?;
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
    let included: Vec<_> = files.iter().flat_map(|file| includes(file)).collect();
    files.extend(included.into_iter().map(|(_, file)| file).filter(|file| file.is_file()));
    files
}

/// Each file that `settings` includes, as it is written there and as a path.
pub fn includes(settings: &Path) -> impl Iterator<Item = (String, PathBuf)> {
    let written = values(settings, "include", "path").into_iter();
    written.map(|text| (text.clone(), settings.with_file_name(text)))
}

/// `core.hooksPath`, from the top of the checkout.
pub fn hooks(folder: &Path) -> Option<String> {
    values(&folder.join("config"), "core", "hookspath").pop()
}

/// In the sections whose names start with `section`. Both names are in lower case.
fn values(settings: &Path, section: &str, key: &str) -> Vec<String> {
    let (text, mut is_in_section) = (input::text(settings).unwrap_or_default(), false);
    let values = text.lines().filter_map(|line| {
        if let Some(heading) = line.trim_start().strip_prefix('[') {
            is_in_section = heading.to_lowercase().starts_with(section);
        }
        let (name, value) = line.split_once('=').filter(|_| is_in_section)?;
        name.trim().eq_ignore_ascii_case(key).then(|| value.trim().trim_matches('"').to_owned())
    });
    values.collect()
}
