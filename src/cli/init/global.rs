//! `buildjail init --global`

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::{Snapshot, gaps};
use crate::install::installed_hook::global::{self, GlobalRecord, HookedFile};
use crate::install::installed_hook::{program, proof};
use crate::managers::node::npmrc::{self, Config};
use crate::managers::node::script_shell::settings::{self, SettingsFile};
use crate::managers::{Launch, Project};
use crate::report::say;
use crate::text::shell_word;

pub fn set_up(folder: &Path, launch: &Launch) -> Result<()> {
    let managers: Vec<&str> = global::installed_managers().collect();
    if managers.is_empty() {
        bail!("neither npm nor pnpm is on PATH; for yarn and bun, use `buildjail wrap`");
    }
    let mut files = global::settings_files(launch)?;
    let mut record = GlobalRecord::find(folder).unwrap_or_default();
    remember_shells(&mut record, &files, folder, launch)?;

    let before = Snapshot::of(files.iter().map(|file| file.path.clone()));
    let record_before = Snapshot::of([GlobalRecord::path(folder)]);
    let mut change = || {
        program::install(folder)?;
        let mut texts = Vec::new();
        for file in &files {
            let original = file.holding(record.original(file));
            let existed = record.files.get(&file.path).map_or(file.path.exists(), |it| it.existed);
            let hooked = HookedFile { kind: file.kind, existed, replaced: original.in_the_way() };
            record.files.insert(file.path.clone(), hooked);
            texts.push(original.with_hook()?);
        }
        record.save(folder)?;
        for (file, text) in files.iter_mut().zip(texts) {
            file.save(text)?;
        }
        let prove = |manager: &&str| proof::for_user(folder, manager);
        managers.iter().map(prove).collect::<Result<Vec<_>>>()
    };
    let proofs = match change() {
        Ok(proofs) => proofs,
        Err(error) => {
            before.restore()?;
            record_before.restore()?;
            bail!("{error:#}\nyour settings are as they were");
        }
    };

    let names: Vec<String> = before.changed().map(|(path, _)| shell_word(path)).collect();
    if !names.is_empty() {
        say(&format!("changed {}", names.join(", ")));
    }
    for (manager, proof) in managers.iter().zip(proofs) {
        say(&format!(
            "a plain `{manager} install` is jailed in all your projects, as a canary install has \
             shown"
        ));
        let gaps = gaps::for_user(manager, &proof, launch);
        say(&format!("not covered under {manager}, so use `buildjail wrap` for: {gaps}"));
    }
    say(gaps::OF_EVERY_USER);
    let here = Project::around(&launch.cwd).ok();
    if let Some(setting) = here.and_then(|project| global::override_in(&project.root, launch)) {
        say(&format!("warning: this project is not covered: it sets {setting}"));
    }
    Ok(())
}

/// Keeps each manager's own script shell for the projects' own scripts.
fn remember_shells(
    record: &mut GlobalRecord,
    files: &[SettingsFile; 3],
    folder: &Path,
    launch: &Launch,
) -> Result<()> {
    let [npmrc, rc, yaml] =
        files.each_ref().map(|file| file.holding(record.original(file)).own_shell());
    // npm's machine-wide file, which the user's now hides.
    let mut outer = launch.clone();
    outer.set("npm_config_userconfig", "/dev/null");
    let outer = Config::of(&outer, folder, which::which("node").ok());
    let outer = outer.get("script-shell").filter(|it| !settings::is_hook(it)).map(String::from);
    let npms = npmrc.or(outer);
    for (manager, shell) in [("pnpm", yaml.or(rc).or(npms.clone())), ("npm", npms)] {
        let shell = npmrc::expand(shell.as_deref().unwrap_or("/bin/sh"), launch);
        let found = which::which(&shell).ok().filter(|_| !shell.starts_with('.'));
        let Some(path) = found.filter(|path| path.is_absolute()) else {
            bail!("cannot use the script-shell {}; give a shell's full path", shell_word(shell));
        };
        record.shells.insert(manager.into(), path);
    }
    Ok(())
}

pub fn undo(folder: &Path, launch: &Launch) -> Result<()> {
    let record = GlobalRecord::find(folder).unwrap_or_default();
    let mut files = Vec::from(global::settings_files(launch)?);
    // The variables that chose these may have changed since.
    for (path, hooked) in &record.files {
        if files.iter().all(|file| file.path != *path) {
            files.push(SettingsFile::of_user(path.clone(), hooked.kind)?);
        }
    }
    let mut restored: Vec<PathBuf> = Vec::new();
    for file in &mut files {
        if file.save(record.original(file))? {
            restored.push(file.path.clone());
            if !file.path.exists() && record.files.get(&file.path).is_some_and(|it| it.existed) {
                settings::replace(&file.path, Some(b""))?;
            }
        }
    }
    let _ = fs::remove_file(GlobalRecord::path(folder));
    if restored.is_empty() {
        say("your settings have no hook to remove");
    } else {
        let names: Vec<String> = restored.iter().map(shell_word).collect();
        say(&format!("restored {}", names.join(", ")));
        say(
            "a plain install is now jailed only in projects that have been through `buildjail init`",
        );
    }
    Ok(())
}
