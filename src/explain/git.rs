//! A build's look at the repository that it lies in.

use std::fs;
use std::path::Path;

use crate::jail::{Denial, DenialKind};
use crate::profile::Profile;

const LARGEST_SETTINGS: u64 = 1 << 20;
const DEEPEST_SUBMODULE: usize = 4;

/// The `.git` that `path` is or lies in. git needs most of it, so it is granted whole.
pub fn folder_of(path: &Path) -> Option<&Path> {
    path.ancestors().filter(|folder| folder.ends_with(".git")).last()
}

pub fn is_tools_own_look(denial: &Denial, profile: &Profile) -> bool {
    let path = Path::new(&denial.target);
    profile.only_tool_looks_for_git
        && denial.kind == DenialKind::Read
        && (path.ends_with(".git") || path.ends_with(".git/HEAD"))
}

/// Why reading this `.git` is not to be proposed. A CI checkout often leaves its token there.
pub fn obstacle(folder: &Path) -> Option<String> {
    let why = "its config holds a credential; take that out, then --allow-read the .git folder";
    holds_a_credential(folder, DEEPEST_SUBMODULE).then(|| why.into())
}

fn holds_a_credential(folder: &Path, depth: usize) -> bool {
    let is_secret = |file: &Path| match file.metadata() {
        Ok(status) if status.is_file() && status.len() <= LARGEST_SETTINGS => {
            let text = fs::read(file).unwrap_or_default();
            String::from_utf8_lossy(&text).lines().any(is_credential)
        }
        status => status.is_ok(),
    };
    // A submodule's name may have slashes in it, so its folder can lie at any depth.
    let is_repository = folder.join("HEAD").exists();
    let below = if is_repository { folder.join("modules") } else { folder.into() };
    let mut submodules = fs::read_dir(below).into_iter().flatten().flatten();
    is_repository && ["config", "config.worktree"].iter().any(|name| is_secret(&folder.join(name)))
        || depth > 0 && submodules.any(|entry| holds_a_credential(&entry.path(), depth - 1))
}

fn is_credential(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    let key = line.split_once('=').map_or("", |(key, _)| key);
    let address = line.split_once("http").and_then(|(_, rest)| rest.split_once("://"));
    address.is_some_and(|(_, rest)| rest.split('/').next().is_some_and(|it| it.contains('@')))
        || ["extraheader", "token", "pass", "secret"].iter().any(|word| key.contains(word))
        || line.contains("password=")
}
