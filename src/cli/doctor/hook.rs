//! Whether the hook that this project's settings name does its work.

use anyhow::{Context, Result, ensure};

use super::HookCheck;
use crate::managers::Project;
use crate::managers::standing::settings::{Kind, SettingsFile};
use crate::managers::standing::{self, Record, canary};
use crate::text::shell_word;

/// `None` outside a project that has been through `init`.
pub fn check() -> Option<HookCheck> {
    let root = Project::around(&std::env::current_dir().ok()?).ok()?.root;
    let record = standing::folder().ok().and_then(|folder| Record::find(&folder, &root));
    let is_named = [Kind::Npmrc, Kind::PnpmWorkspace]
        .into_iter()
        .any(|kind| SettingsFile::open(&root, kind).is_ok_and(|file| file.names_the_hook()));
    if record.is_none() && !is_named {
        return None;
    }
    let remedy =
        try_it(record, is_named).err().map(|error| format!("{error:#}").replace('\n', "; "));
    Some(HookCheck { works: remedy.is_none(), remedy })
}

fn try_it(record: Option<Record>, is_named: bool) -> Result<()> {
    let record = record.context("it is not set up on this machine; run `buildjail init`")?;
    ensure!(is_named, "the project's settings no longer name it; run `buildjail init`");
    let hook = standing::hook_path()?;
    ensure!(hook.exists(), "{} leads nowhere; run `buildjail init`", shell_word(&hook));
    canary::prove(&standing::folder()?, &record)
}
