//! `buildjail shell`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;

use super::hook::{how_to_allow, label, profile, usable_shell};
use super::options::Terms;
use crate::build::Build;
use crate::jail::Exit;
use crate::managers::{self, Installed, Launch, Session, npm};
use crate::policy::{Decision, Permissions};
use crate::profile::modules::split_package;
use crate::profile::{Caller, Request};
use crate::report::say;
use crate::report::trace::Trace;
use crate::store::JailHome;
use crate::text::{inert, shell_word};

const EXAMPLES: &str = "\
Examples:
  buildjail shell sharp
  buildjail shell --allow-net github.com esbuild@0.25.0
  echo 'node-gyp rebuild' | buildjail shell node_modules/bufferutil";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// An installed package: its name, name@version or folder
    package: String,

    #[command(flatten)]
    terms: Terms,
}

pub fn execute(arguments: &Arguments) -> Result<Exit> {
    let folder = JailHome::create(false)?;
    let session = Session::new(folder.path(), &npm::Npm, &Launch::new(&["npm".into()])?)?;
    let package = find(&arguments.package, &session.project.root)?;
    let name = label(&package.identity, &package.folder);
    let permissions = match package.decision(&session.policy) {
        Decision::Jail(permissions) => permissions,
        Decision::Skip(why) => in_default_jail(&format!("{name} does not build ({why})")),
        Decision::Unjailed(why) => in_default_jail(&format!("{name} builds unjailed ({why})")),
    };
    let mut caller = Caller::current()?;
    caller.env.extend(npm::lifecycle_environment(&session, &package)?);
    let request =
        Request { pkg_dir: Some(package.folder.clone()), ..arguments.terms.request(None) };
    let mut profile = profile(&session, &session.policy, request, &permissions, caller)?;
    // What is typed is in no key, so a shell can be neither stored nor replayed.
    profile.settings.cache = false;
    let wanted = std::env::var_os("SHELL").map_or("/bin/sh".into(), PathBuf::from);

    say(&format!("this shell is in the jail of {name}; `exit` leaves it"));
    for (event, command) in &package.scripts {
        say(&format!("  {event}: {}", inert(command)));
    }
    npm::note_run(&package.folder)?;
    let build = Build::run(&profile, &[usable_shell(&wanted, &profile).into()], Trace::Off)?;
    build.denial_summary(&how_to_allow(&package.identity)).say();
    build.notices.say();
    Ok(build.outcome.exit)
}

fn in_default_jail(reason: &str) -> Permissions {
    say(&format!("{reason}, so this is the default jail"));
    Permissions::default()
}

fn find(wanted: &str, project: &Path) -> Result<Installed> {
    let installed = managers::installed(project)?;
    let path = Path::new(wanted).canonicalize().ok().filter(|_| wanted.contains('/'));
    let alias = project.join("node_modules").join(wanted).canonicalize().ok();
    let tests: [&dyn Fn(&Installed) -> bool; 5] = [
        &|package| Some(&package.folder) == path.as_ref(),
        &|package| package.identity.pattern().is_some_and(|pattern| pattern == wanted),
        &|package| package.identity.to_string() == wanted,
        &|package| Some(&package.folder) == alias.as_ref(),
        &|package| split_package(&package.folder).is_some_and(|(_, name)| name == wanted),
    ];
    for test in tests {
        let found: Vec<&Installed> = installed.iter().filter(|package| test(package)).collect();
        let direct = found.iter().find(|package| Some(&package.folder) == alias.as_ref());
        match (direct, &found[..]) {
            (_, []) => {}
            (Some(package), _) | (None, [package]) => return Ok((*package).clone()),
            _ => {
                let folders: Vec<String> = found.iter().map(|it| shell_word(&it.folder)).collect();
                bail!(
                    "{} is installed more than once; name one of {}",
                    inert(wanted),
                    folders.join(", ")
                );
            }
        }
    }
    bail!(
        "{} is not installed in {}; `buildjail allow` lists the packages that build",
        shell_word(wanted),
        shell_word(project)
    )
}
