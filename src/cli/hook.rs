//! buildjail in a package manager's place for a shell: decides on one script, and runs it.

use std::env::{join_paths, split_paths};
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail};

use super::build::Build;
use crate::jail::Exit;
use crate::managers::layout::{name_of, split_package};
use crate::managers::place::{self, Owner};
use crate::managers::shadows::SearchPath;
use crate::managers::tally::{Entry, Fate};
use crate::managers::{Script, Session, hook, npm};
use crate::policy::{Decision, Identity, Permissions, Policy, SkipReason};
use crate::profile::{Access, Caller, Profile, Request};
use crate::report::style::{Message, Tone};
use crate::report::text::{inert, shell_word};

pub fn execute(program: &OsStr, arguments: &[OsString]) -> Result<Exit> {
    let session = Session::load(hook::home(program)?)?.context("the hook has lost its session")?;
    let script = match Script::from_call(&session, arguments) {
        // A script of the project's has called `bash FILE`.
        Err(_) if name_of(Path::new(program)) == "bash" => {
            let bash = session.find_program("bash").context("there is no bash on PATH")?;
            return become_program(Command::new(bash).args(arguments));
        }
        script => script?,
    };
    let mut package = label(&Identity::Unknown, &script.folder);
    decide_and_run(&script, &mut package).inspect_err(|error| {
        let remarks = line(Tone::Alarm, format!("{error:#}").replace('\n', "; "));
        let _ = tell(&session, Entry { package, fate: Fate::Refused, remarks });
    })
}

fn decide_and_run(script: &Script, package: &mut String) -> Result<Exit> {
    let session = script.session;
    let Owner::Dependency(identity) = place::owner(script)? else { return run_unjailed(script) };
    *package = label(&identity, &script.folder);
    let entry = |fate, remarks| Entry { package: package.clone(), fate, remarks };
    match session.policy.decide(&identity) {
        Decision::Skip(why) => {
            tell(session, entry(Fate::Skipped, advice_on_skipping(package, &identity, why)))?;
            Ok(Exit::Code(0))
        }
        Decision::Unjailed(why) => {
            let remarks = format!("warning: {package} ran outside the jail: {why}");
            tell(session, entry(Fate::Excluded, line(Tone::Warning, remarks)))?;
            npm::note_run(&script.folder)?;
            run_unjailed(script)
        }
        Decision::Jail(permissions) => {
            let profile = profile(session, &script.folder, &permissions, Caller::current()?)?;
            npm::note_run(&script.folder)?;
            let shell = jailed_shell(session, &profile).into();
            let build = Build::run(&profile, &[shell, "-c".into(), script.command.clone()], false)?;
            let mut remarks = build.denial_summary(&how_to_allow(&identity));
            remarks.append(build.notices);
            let remarks = remarks.about(&format!("{package} ({})", inert(&script.event)));
            // The script has run, so its status stands.
            let _ = tell(session, entry(Fate::Jailed, remarks));
            Ok(build.outcome.exit)
        }
    }
}

/// The jail of the package in `folder`, for a script with the caller's environment.
pub(super) fn profile(
    session: &Session,
    folder: &Path,
    permissions: &Permissions,
    mut caller: Caller,
) -> Result<Profile> {
    let mut request = Request { pkg_dir: Some(folder.into()), ..super::wrap::request(session)? };
    permissions.apply(&mut request);
    let path = caller.env.remove(OsStr::new("PATH")).unwrap_or_default();
    let path = join_paths(split_paths(&path).filter(|f| *f != session.folder.join("bin")))?;
    let path = SearchPath::repair(&path, session)?;
    request.read.extend(path.added);
    caller.env.insert("PATH".into(), path.value);
    // The paths in the flags of `wrap` start where it did.
    caller.cwd = session.cwd.clone();
    let profile = request.resolve(&caller)?;
    session.policy.check_out_of_reach(&profile)?;
    if profile.files.access_map().of(&session.folder) == Access::Write {
        bail!(
            "a grant lets the script rewrite buildjail's hook in {}; grant a narrower folder",
            shell_word(&session.folder)
        );
    }
    Ok(profile)
}

/// The user's own shell may lie where the jail cannot read.
fn jailed_shell<'a>(session: &'a Session, profile: &Profile) -> &'a Path {
    let is_readable =
        |real: std::path::PathBuf| profile.files.access_map().of(&real) == Access::Read;
    let is_usable = session.shell.canonicalize().is_ok_and(is_readable);
    if is_usable { &session.shell } else { Path::new("/bin/sh") }
}

fn run_unjailed(script: &Script) -> Result<Exit> {
    let mut command = Command::new(&script.session.shell);
    if let Some(path) = std::env::var_os("PATH") {
        command.env("PATH", SearchPath::repair(&path, script.session)?.value);
    }
    become_program(command.arg("-c").arg(&script.command))
}

fn become_program(command: &mut Command) -> Result<Exit> {
    let error = command.exec();
    Err(error).with_context(|| format!("cannot run {}", shell_word(command.get_program())))
}

fn tell(session: &Session, entry: Entry) -> Result<()> {
    entry.record(&session.folder)
}

fn line(tone: Tone, text: String) -> Message {
    let mut message = Message::default();
    message.add(tone, text);
    message
}

fn label(identity: &Identity, folder: &Path) -> String {
    if *identity != Identity::Unknown {
        return identity.to_string();
    }
    let name = split_package(folder).map_or(name_of(folder), |(_, name)| name);
    format!("{name} (origin unknown)")
}

fn how_to_allow(identity: &Identity) -> String {
    match identity.pattern() {
        Some(pattern) => format!("run: buildjail allow {}", shell_word(pattern)),
        None => "give `buildjail wrap`".into(),
    }
}

/// A package that the policy turns down by name needs no advice.
fn advice_on_skipping(package: &str, identity: &Identity, why: SkipReason) -> Message {
    if why != SkipReason::NotApproved {
        return Message::default();
    }
    let remedy = match identity.pattern() {
        Some(pattern) => format!("to approve it, run: buildjail allow {}", shell_word(pattern)),
        None => "only \"*\" approves a package whose origin cannot be told".into(),
    };
    line(Tone::Warning, format!("{package} was not built: {why}; {remedy}"))
}

/// What the policy lifts the jail from, whether or not any such package builds this time.
pub(super) fn standing_warnings(policy: &Policy) -> Message {
    let exclusions: Vec<String> = policy.exclusions().iter().map(ToString::to_string).collect();
    if policy.is_jail_off() {
        line(Tone::Warning, "warning: jailBuilds is false, so no build is jailed".into())
    } else if !exclusions.is_empty() {
        let list = exclusions.join(", ");
        line(Tone::Warning, format!("warning: jailBuildExclusions lifts the jail from {list}"))
    } else {
        Message::default()
    }
}
