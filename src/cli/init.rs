//! `buildjail init`

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::allow::starting::{Started, start_list};
use crate::jail::Exit;
use crate::managers::builds::Builds;
use crate::managers::npm::config::{self, Config};
use crate::managers::standing::settings::{self, Kind, SettingsFile};
use crate::managers::standing::{self, Edit, Record, canary};
use crate::managers::{Launch, Manager, Project, Session, manifest, npm, pnpm};
use crate::policy::Policy;
use crate::policy::edit::Draft;
use crate::profile::modules::{name_of, outermost_node_modules};
use crate::report::say;
use crate::text::{inert, shell_word};

const EXAMPLES: &str = "\
It names a hook in the project's .npmrc (and pnpm-workspace.yaml), starts an allowBuilds list from
what is installed, and proves the hook with a canary install. Commit the changed files; each
teammate runs it once too. In CI, use `buildjail wrap`.

Examples:
  buildjail init
  buildjail init --undo";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Take out what init put in
    #[arg(long)]
    undo: bool,
}

const POLICY_FILES: [&str; 4] =
    ["buildjail.json", "package.json", pnpm::SETTINGS_FILE, "aube-workspace.yaml"];

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let launch = Launch::new(&["npm".into()])?;
    let root = Project::around(&launch.cwd)?.root;
    if !["package.json", pnpm::SETTINGS_FILE].iter().any(|name| root.join(name).exists()) {
        bail!(
            "there is no package.json in {} or above it; run this in a project",
            shell_word(root)
        );
    }
    let folder = standing::folder()?;
    if arguments.undo { undo(&folder, &root) } else { set_up(&folder, &root, &launch) }?;
    Ok(Exit::Code(0))
}

fn set_up(folder: &Path, root: &Path, launch: &Launch) -> Result<()> {
    let manager = manager_of(root)?;
    if outermost_node_modules(&std::env::current_exe()?).is_some_and(|m| m.starts_with(root)) {
        bail!("an install would remove this copy of buildjail; install it outside node_modules");
    }
    let mut session = Session::new(folder, manager, launch)?;
    let kinds = [Kind::PnpmWorkspace, Kind::Npmrc];
    let kinds = &kinds[usize::from(session.manager == "npm")..];
    let open = || kinds.iter().map(|&kind| SettingsFile::open(root, kind)).collect();
    let files: Result<Vec<_>> = open();
    let own_shell = files?.iter().find_map(SettingsFile::own_shell);
    let own_shell = own_shell.map(|shell| config::expand(&shell, launch));
    let users = Config::of(launch, folder, session.find_program("node"));
    npm::adopt_shell(&mut session, own_shell.as_deref().or(users.get("script-shell")))?;

    let earlier = Record::find(folder, root);
    let was_set_up = earlier.is_some();
    let edits = earlier.map(|record| record.edits).unwrap_or_default();
    let mut record =
        Record { root: root.into(), manager: session.manager, shell: session.shell, edits };
    let before = snapshot(root, POLICY_FILES.iter().chain(&[".npmrc"]));
    let mut change = || -> Result<Option<Started>> {
        let approved = start_allow_list(&mut record, &session.policy)?;
        standing::install_hook()?;
        for mut file in open()? {
            file.save(file.with_hook()?)?;
        }
        canary::prove(folder, &record)?;
        record.save(folder)?;
        Ok(approved)
    };
    let outcome = change();
    let changed = before.iter().filter(|(path, content)| fs::read(path).ok() != *content);
    let approved = match outcome {
        Ok(approved) => approved,
        Err(error) => {
            for (path, content) in changed {
                settings::replace(path, content.as_deref())?;
            }
            bail!("{error:#}\nthe project is as it was");
        }
    };

    let manager = &record.manager;
    let names: Vec<&str> = changed.map(|(path, _)| name_of(path)).collect();
    if !names.is_empty() {
        say(&format!("changed {}", names.join(", ")));
    }
    say(&format!("a plain `{manager} install` is jailed here, as a canary install has shown"));
    if let Some(Started { patterns, warnings }) = approved {
        if let Some(count) = patterns.map(|patterns| patterns.len()) {
            say(&format!(
                "allowBuilds approves the packages that build ({count}); any other waits for \
                 `buildjail allow`"
            ));
        }
        warnings.iter().for_each(|warning| say(warning));
    }
    super::hook::standing_warnings(&session.policy).say();
    say(&format!("not covered, so use `buildjail wrap` for: {}", gaps(manager)));
    if !was_set_up {
        say("each teammate runs `buildjail init` once: until then no script here can start");
    }
    Ok(())
}

fn gaps(manager: &str) -> &'static str {
    if manager == "npm" {
        "a git dependency that ships an .npmrc, global installs, what npx installs, --script-shell, \
         and --prefix or -C with a workspace or any other folder"
    } else {
        "git dependencies, config dependencies, global installs and dlx; and under pnpm 10 rebuild, \
         approve-builds and the install after a new approval"
    }
}

fn manager_of(root: &Path) -> Result<&'static dyn Manager> {
    let declared = manifest::of(root);
    let signs = [
        ("pnpm-lock.yaml", "pnpm"),
        (pnpm::SETTINGS_FILE, "pnpm"),
        ("package-lock.json", "npm"),
        ("yarn.lock", "yarn"),
        ("bun.lock", "bun"),
        ("bun.lockb", "bun"),
    ];
    let by_file = || Some(signs.iter().find(|(file, _)| root.join(file).exists())?.1);
    let named = declared["packageManager"].as_str().and_then(|text| text.split('@').next());
    match named.or_else(by_file).unwrap_or("npm") {
        "npm" => Ok(&npm::Npm),
        "pnpm" => Ok(&pnpm::Pnpm),
        other => {
            let other = inert(other);
            bail!("{other} has no setting for a hook; use `buildjail wrap -- {other} install`")
        }
    }
}

fn snapshot<'a>(
    root: &Path,
    names: impl IntoIterator<Item = &'a &'a str>,
) -> Vec<(PathBuf, Option<Vec<u8>>)> {
    let read = |name| (root.join(name), fs::read(root.join(name)).ok());
    names.into_iter().map(read).collect()
}

/// `None` if the project has a list already.
fn start_allow_list(record: &mut Record, policy: &Policy) -> Result<Option<Started>> {
    if policy.has_allow_list() {
        return Ok(None);
    }
    let root = &record.root;
    let before = snapshot(root, &POLICY_FILES);
    let mut draft = Draft::open(root)?;
    let started = start_list(&mut draft, &Builds::of(root)?, None)?;
    draft.save()?;
    record.edits = Vec::from_iter(before.into_iter().filter_map(|(path, before)| {
        let after = fs::read(&path).ok().filter(|after| Some(after) != before.as_ref())?;
        Some(Edit { path, before, after })
    }));
    Ok(Some(started))
}

fn undo(folder: &Path, root: &Path) -> Result<()> {
    let mut was_hooked = false;
    for kind in [Kind::Npmrc, Kind::PnpmWorkspace] {
        let mut file = SettingsFile::open(root, kind)?;
        was_hooked |= file.save(file.without_hook())?;
    }
    for edit in Record::find(folder, root).into_iter().flat_map(|record| record.edits) {
        if fs::read(&edit.path).is_ok_and(|now| now == edit.after) {
            settings::replace(&edit.path, edit.before.as_deref())
                .context("the hook is gone, but allowBuilds is not")?;
        } else {
            say(&format!("kept allowBuilds: {} has changed since", name_of(&edit.path)));
        }
    }
    Record::forget(folder, root);
    say(if was_hooked {
        "removed the hook: a plain install is no longer jailed here"
    } else {
        "this project has no hook to remove"
    });
    Ok(())
}
