//! A script can drop the variables that hook a manager, or start another manager than the wrapped
//! one. So it finds each manager behind a shim, which sets the hook up again.

use std::env::{join_paths, split_paths};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{ALL, Launch, Session, detect, session};
use crate::profile::modules::name_of;

/// Each has a folder of its own, so that a manager which is not installed still looks absent.
const FOLDER_PREFIX: &str = "buildjail-shim-";

fn programs() -> impl Iterator<Item = &'static str> {
    ALL.iter().flat_map(|manager| manager.programs()).copied().chain(["corepack"])
}

pub fn is_shim(program: &OsStr) -> bool {
    programs().any(|name| name == name_of(Path::new(program)))
}

pub fn is_shim_folder(folder: &Path) -> bool {
    name_of(folder).starts_with(FOLDER_PREFIX)
}

/// `path` with a shim in front for each manager on it but `except`.
pub fn put_in_front(path: &OsStr, session: &Session, except: &str) -> Result<OsString> {
    let folders: Vec<PathBuf> = split_paths(path).filter(|it| !is_shim_folder(it)).collect();
    let mut shims = Vec::new();
    for name in programs().filter(|name| *name != except) {
        if folders.iter().any(|folder| folder.join(name).is_file()) {
            let folder = session.folder.join(format!("{FOLDER_PREFIX}{name}"));
            if !folder.join(name).exists() {
                session::link(&std::env::current_exe()?, &folder.join(name))?;
            }
            shims.push(folder);
        }
    }
    join_paths(shims.into_iter().chain(folders)).context("TMPDIR must have no colon in it")
}

/// The command that a shim was called in place of, hooked.
pub fn rehook(program: &OsStr, arguments: &[OsString], session: &mut Session) -> Result<Launch> {
    let name = name_of(Path::new(program));
    let mut launch = Launch::new(&[&[name.into()], arguments].concat())?;
    // A version manager's own shim looks on PATH too, and would come back here for ever.
    let own = format!("{FOLDER_PREFIX}{name}");
    let path = split_paths(launch.variable("PATH").unwrap_or_default());
    let path = join_paths(path.filter(|folder| name_of(folder) != own))?;
    if which::which_in(name, Some(&path), &launch.cwd).is_err() {
        // The script has called the shim by its path.
        launch.program[0] = session.find_program(name).map_or(name.into(), Into::into);
    }
    launch.env.entry("PATH".into()).and_modify(|value| *value = path);
    // Left as `wrap` set it, this would replace the options that the script has chosen.
    let mirror = launch.variable("npm_config_node_options").unwrap_or_default();
    if mirror.to_string_lossy().contains(name_of(&session.folder)) {
        launch.env.remove(OsStr::new("npm_config_node_options"));
    }
    if let Some(manager) = detect(launch.manager()) {
        manager.prepare_nested(&mut launch, session)?;
    }
    Ok(launch)
}

/// For a buildjail that a wrapped script has started: the outer one's shims are not its managers.
pub fn leave_out_of_own_path() {
    let path = std::env::var_os("PATH").unwrap_or_default();
    if split_paths(&path).any(|folder| is_shim_folder(&folder))
        && let Ok(path) = join_paths(split_paths(&path).filter(|it| !is_shim_folder(it)))
    {
        // SAFETY: this is called before any other thread is started.
        unsafe { std::env::set_var("PATH", path) };
    }
}
