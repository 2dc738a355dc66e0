//! `buildjail init`

mod gaps;
mod global;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use crate::install::approvals::builds::Builds;
use crate::install::approvals::first_list::{Started, start_list};
use crate::install::installed_hook::{self, Edit, Record, program, proof};
use crate::install::version_proof;
use crate::jail::Exit;
use crate::managers::node::manifest;
use crate::managers::node::npmrc::{self, Config};
use crate::managers::node::script_shell::settings::{self, Kind, SettingsFile};
use crate::managers::{Launch, Manager, Project, Session, npm, pnpm};
use crate::policy::Policy;
use crate::policy::edit::Draft;
use crate::profile::modules::{name_of, outermost_node_modules};
use crate::report::say;
use crate::text::{inert, shell_word};

const EXAMPLES: &str = "\
With --global it names a hook in your own npm and pnpm settings, and changes no project.

Without, it names the hook in the project's .npmrc (and pnpm-workspace.yaml) and starts an
allowBuilds list. Commit the changed files; each teammate then needs buildjail too.

Both prove the hook with a canary install, and name what it does not cover. In CI, use
`buildjail wrap`.

Examples:
  buildjail init --global
  buildjail init --global --undo
  buildjail init";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Hook npm and pnpm for every project of this user, changing no project
    #[arg(long)]
    global: bool,

    /// Take out what init put in
    #[arg(long)]
    undo: bool,
}

const POLICY_FILES: [&str; 4] =
    ["buildjail.json", "package.json", pnpm::SETTINGS_FILE, "aube-workspace.yaml"];

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let launch = Launch::new(&["npm".into()])?;
    let folder = installed_hook::folder()?;
    if arguments.global {
        let act = if arguments.undo { global::undo } else { global::set_up };
        return act(&folder, &launch).map(|()| Exit::Code(0));
    }
    let root = Project::around(&launch.cwd)?.root;
    if !["package.json", pnpm::SETTINGS_FILE].iter().any(|name| root.join(name).exists()) {
        bail!(
            "there is no package.json in {} or above it; run this in a project, or add --global",
            shell_word(root)
        );
    }
    if arguments.undo { undo(&folder, &root) } else { set_up(&folder, &root, &launch) }?;
    Ok(Exit::Code(0))
}

fn set_up(folder: &Path, root: &Path, launch: &Launch) -> Result<()> {
    let manager = manager_of(root)?;
    if outermost_node_modules(&std::env::current_exe()?).is_some_and(|m| m.starts_with(root)) {
        bail!("an install would remove this copy of buildjail; install it outside node_modules");
    }
    let mut session = Session::new(folder, manager, launch)?;
    let kinds = settings_for(&session, launch)?;
    let open = || kinds.iter().map(|&kind| SettingsFile::open(root, kind)).collect();
    let files: Result<Vec<_>> = open();
    let own_shell = files?.iter().find_map(SettingsFile::own_shell);
    let own_shell = own_shell.map(|shell| npmrc::expand(&shell, launch));
    let users = Config::of(launch, folder, session.find_program("node"));
    npm::adopt_shell(&mut session, own_shell.as_deref().or(users.get("script-shell")))?;

    let earlier = Record::find(folder, root);
    let was_set_up = earlier.is_some();
    let edits = earlier.map(|record| record.edits).unwrap_or_default();
    let mut record =
        Record { root: root.into(), manager: session.manager, shell: session.shell, edits };
    let before = Snapshot::of(POLICY_FILES.iter().chain(&[".npmrc"]).map(|name| root.join(name)));
    let mut change = || -> Result<_> {
        let approved = start_allow_list(&mut record, &session.policy)?;
        program::install(folder)?;
        for mut file in open()? {
            file.save(file.with_hook()?)?;
        }
        let proof = proof::for_project(folder, &record)?;
        record.save(folder)?;
        Ok((approved, proof))
    };
    let (approved, proof) = match change() {
        Ok(outcome) => outcome,
        Err(error) => {
            before.restore()?;
            bail!("{error:#}\nthe project is as it was");
        }
    };

    let manager = &record.manager;
    let names: Vec<&str> = before.changed().map(|(path, _)| name_of(path)).collect();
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
    let has_global_hook = installed_hook::global::GlobalRecord::find(folder).is_some();
    let gaps = if has_global_hook {
        gaps::for_user(manager, &proof, launch)
    } else {
        gaps::for_project(manager, &proof)
    };
    say(&format!("not covered, so use `buildjail wrap` for: {gaps}"));
    if !was_set_up {
        say("each teammate runs `buildjail init` once: until then no script here can start");
    }
    Ok(())
}

/// The files in which the project's manager looks for a script shell, the strongest first.
fn settings_for(session: &Session, launch: &Launch) -> Result<&'static [Kind]> {
    if session.manager == "npm" {
        return Ok(&[Kind::Npmrc]);
    }
    let pnpm = Launch { program: vec!["pnpm".into()], ..launch.clone() };
    let version = version_proof::ask(&pnpm::Pnpm, &pnpm, &session.project.root)?;
    // Older ones read no settings from the workspace file, and refuse one that lists no packages.
    let is_old = (version.major, version.minor) < (10, 5);
    Ok(if is_old { &[Kind::PnpmRc] } else { &[Kind::PnpmWorkspace, Kind::Npmrc] })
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

/// Files as they were, each with its content if it existed.
struct Snapshot(Vec<(PathBuf, Option<Vec<u8>>)>);

impl Snapshot {
    fn of(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        Self(paths.into_iter().map(|path| (path.clone(), fs::read(path).ok())).collect())
    }

    fn changed(&self) -> impl Iterator<Item = &(PathBuf, Option<Vec<u8>>)> {
        self.0.iter().filter(|(path, content)| fs::read(path).ok() != *content)
    }

    fn restore(&self) -> Result<()> {
        self.changed().try_for_each(|(path, content)| settings::replace(path, content.as_deref()))
    }
}

/// `None` if the project has a list already.
fn start_allow_list(record: &mut Record, policy: &Policy) -> Result<Option<Started>> {
    if policy.has_allow_list() {
        return Ok(None);
    }
    let root = &record.root;
    let before = Snapshot::of(POLICY_FILES.map(|name| root.join(name)));
    let mut draft = Draft::open(root)?;
    let started = start_list(&mut draft, &Builds::of(root)?, None)?;
    draft.save()?;
    record.edits = Vec::from_iter(before.0.into_iter().filter_map(|(path, before)| {
        let after = fs::read(&path).ok().filter(|after| Some(after) != before.as_ref())?;
        Some(Edit { path, before, after })
    }));
    Ok(Some(started))
}

fn undo(folder: &Path, root: &Path) -> Result<()> {
    let mut was_hooked = false;
    for kind in [Kind::PnpmRc, Kind::PnpmWorkspace] {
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
    let has_global_hook = installed_hook::global::GlobalRecord::find(folder).is_some();
    say(if has_global_hook {
        "this project has no hook of its own now; that of `buildjail init --global` still applies"
    } else if was_hooked {
        "removed the hook: a plain install is no longer jailed here"
    } else {
        "this project has no hook to remove"
    });
    Ok(())
}
