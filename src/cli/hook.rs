//! buildjail in a package manager's place for a shell: decides on one script, and runs it.

use std::env::{join_paths, split_paths};
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};

use crate::build::Build;
use crate::explain::packages;
use crate::install::bin_shadowing::SearchPath;
use crate::install::links::Links;
use crate::install::owner::{self, Owner};
use crate::install::summary::{Entry, Fate};
use crate::install::{installed_hook, shims};
use crate::jail::Exit;
use crate::managers::pnpm::clone::{STAND_INS, Step};
use crate::managers::{self, Script, Session, hook, npm};
use crate::policy::{Decision, Identity, Permissions, Policy, Route, SkipReason};
use crate::profile::modules::{name_of, split_package};
use crate::profile::{Access, Caller, EnvGrant, Profile, Request};
use crate::report::style::{Message, Tone};
use crate::report::trace::Trace;
use crate::store::remove_tree;
use crate::text::{inert, shell_word};

pub fn execute(program: &OsStr, arguments: &[OsString]) -> Result<Exit> {
    let home = &hook::home(program)?;
    managers::node::index::save_in(home.join("indexes"));
    let mut session = Session::load(home)?.map_or_else(|| installed_hook::session(home), Ok)?;
    if shims::is_shim(program) {
        return shims::run(program, arguments, &mut session);
    }
    let script = Script::from_call(&session, arguments);
    if is_plain_bash(program, script.as_ref().ok()) {
        let bash = session.find_program("bash").context("there is no bash on PATH")?;
        return become_program(Command::new(bash).args(arguments));
    }
    session.note_caller(program, arguments);
    let script = Script::from_call(&session, arguments)?;
    let mut package = label(&Identity::Unknown, &script.folder);
    decide_and_run(&script, &mut package).inspect_err(|error| {
        let remarks = line(Tone::Alarm, format!("{error:#}").replace('\n', "; "));
        let _ = Entry::new(package, Fate::Refused, remarks).during(&script.event).tell(&session);
    })
}

/// Whether a script or a tool has called bash, and not bun, which gives the whole path.
fn is_plain_bash(program: &OsStr, script: Option<&Script>) -> bool {
    let announced = std::env::var_os("npm_lifecycle_script");
    let is_other = |script: &Script| {
        let is_announced = announced.as_ref() == Some(&script.command);
        !is_announced && (program == "bash" || !owner::can_have_scripts(script))
    };
    name_of(Path::new(program)) == "bash" && script.is_none_or(is_other)
}

fn decide_and_run(script: &Script, package: &mut String) -> Result<Exit> {
    let session = script.session;
    let (identity, is_inner_project) = match owner::owner(script)? {
        Owner::Project => return run_unjailed(script),
        Owner::InnerProject => (Identity::Unknown, true),
        Owner::Dependency(identity) => (identity, false),
    };
    let loaded = session.is_standing().then(|| Policy::load(&session.project.root)).transpose()?;
    let policy = loaded.as_ref().unwrap_or(&session.policy);
    if is_inner_project && !is_granted(&script.folder.join("package.json"), policy, session)? {
        return run_unjailed(script);
    }
    let step = Step::of(script);
    *package = match &step {
        Some(step) => format!("{} (its git clone)", step.claimed_name()),
        None => label(&identity, &script.folder),
    };
    let entry = |fate, remarks| Entry {
        pattern: identity.pattern(),
        ..Entry::new(&*package, fate, remarks).during(&script.event)
    };
    let decision = match &step {
        Some(step) => step.decide(policy),
        None => managers::decide(policy, &identity, &script.folder, Some(script)),
    };
    if let Some(step) = step.as_ref().filter(|_| !matches!(decision, Decision::Unjailed(_))) {
        step.check()?;
    }
    match decision {
        Decision::Skip(why) if script.was_asked_for() => {
            bail!("refusing to run the script {} of {package}: {why}", shell_word(&script.event))
        }
        Decision::Skip(why) if owner::skip_would_spoil_a_clone(script, why) => {
            let named = step.and_then(|step| step.candidates().pop()).unwrap_or(identity);
            let remedy = match named.pattern().filter(|_| why == SkipReason::NotApproved) {
                Some(pattern) => format!("run: buildjail allow {}", shell_word(pattern)),
                None => "approve it in the policy, or depend on a packed tarball of it".into(),
            };
            bail!("refusing to pack {package} without its build: {why}\n{remedy}")
        }
        Decision::Skip(why) => {
            let mut skipped = entry(Fate::Skipped, advice_on_skipping(package, &identity, why));
            if why == SkipReason::NotApproved {
                skipped = skipped.with_remedy(Vec::new());
            }
            skipped.tell(session)?;
            Ok(Exit::Code(0))
        }
        Decision::Unjailed(why) => {
            let remarks = format!("warning: {package} runs outside the jail: {why}");
            entry(Fate::Excluded, line(Tone::Warning, remarks)).tell(session)?;
            npm::note_run(&script.folder)?;
            run_unjailed(script)
        }
        Decision::Jail(permissions) => {
            let command = step.map_or(Ok(script.command.clone()), |step| step.fetch())?;
            let pkg_dir = Some(script.folder.clone());
            let mut request = Request { pkg_dir, ..super::wrap::request(session)? };
            session.manager()?.widen(script, &identity, &mut request);
            let profile = profile(session, policy, request, &permissions, Caller::current()?)?;
            npm::note_run(&script.folder)?;
            let shell = usable_shell(&session.shell, &profile).into();
            let links = Links::of(&script.folder).context("cannot list the package's links")?;
            let subject = format!("{package} ({})", inert(&script.event));
            let trace = Trace::to_wrap(&session.folder, &subject);
            let build = Build::run(&profile, &[shell, "-c".into(), command], trace);
            let access = profile.files.access_map();
            let swept = links.sweep(|target| access.of(target) != Access::None);
            let mut build = build?;
            report_sweep(swept, &script.folder, &mut build);
            // What is installed for no project has no policy in which to record a grant.
            let has_policy = session.project.root != session.folder;
            let allowable = if has_policy { &identity } else { &Identity::Unknown };
            let mut remarks = build.denial_summary(&how_to_allow(allowable));
            if !build.explanation.is_empty() {
                let (root, folder) = (&session.project.root, Some(&*script.folder));
                let proposal =
                    packages::advice(&identity, &permissions, root, folder, &session.cwd);
                proposal.into_iter().for_each(|advice| remarks.add(Tone::Advice, advice));
            }
            remarks.append(build.notices.clone());
            let entry = build.entry(package, identity.pattern(), remarks.about(&subject));
            // The script has run, so its status stands.
            let _ = entry.during(&script.event).tell(session);
            Ok(build.outcome.exit)
        }
    }
}

fn report_sweep(swept: io::Result<Vec<PathBuf>>, package: &Path, build: &mut Build) {
    match swept.as_deref() {
        Ok([]) => {}
        Ok([first, others @ ..]) => {
            let first = shell_word(first.strip_prefix(package).unwrap_or(first));
            let more = if others.is_empty() {
                String::new()
            } else {
                format!(" and {} more", others.len())
            };
            let text = format!(
                "warning: removed the link {first}{more}: the package manager could have followed \
                 it out of the package"
            );
            build.notices.add(Tone::Warning, text);
        }
        Err(error) => {
            // A manager goes on after an optional dependency has failed, and would follow them.
            let is_gone = split_package(package).is_some() && remove_tree(package).is_ok();
            let end = if is_gone { "the package was removed" } else { "remove the package" };
            let text = format!("cannot check the links that it left: {error}; {end}");
            build.notices.add(Tone::Alarm, text);
            build.outcome.exit = Exit::Code(1);
        }
    }
}

/// Whether the policy or a flag lets some jail write `file`.
pub fn is_granted(file: &Path, policy: &Policy, session: &Session) -> Result<bool> {
    let mut grants = policy.write_grants().chain(super::wrap::request(session)?.write);
    Ok(grants.any(|grant| {
        let in_home = grant.strip_prefix("~").ok().zip(dirs::home_dir());
        let path = in_home.map_or_else(|| session.cwd.join(&grant), |(rest, home)| home.join(rest));
        file.starts_with(Route::to(&path).end)
    }))
}

/// A package's jail, for a script with the caller's environment.
pub fn profile(
    session: &Session,
    policy: &Policy,
    mut request: Request,
    permissions: &Permissions,
    mut caller: Caller,
) -> Result<Profile> {
    permissions.apply(&mut request);
    let path = caller.env.remove(OsStr::new("PATH")).unwrap_or_default();
    // A script that calls `bash` or `npm` must get the real one: there is no hook inside the jail.
    let path = split_paths(&path).filter(|folder| !session.holds_hooks(folder));
    let package = request.pkg_dir.as_deref().unwrap_or(&caller.cwd);
    let path = SearchPath::repair(&join_paths(path)?, session, package)?;
    if let Some(shell) = path.shell_for_nested_runs(session)? {
        request.env.push(EnvGrant::Set("npm_config_script_shell".into(), shell.clone().into()));
        request.read.push(shell);
    }
    request.read.extend(path.added);
    caller.env.insert("PATH".into(), path.value);
    // The paths in the flags of `wrap` start where it did.
    caller.cwd = session.cwd.clone();
    let profile = request.resolve(&caller)?;
    policy.check_project_out_of_reach(&profile)?;
    let hooks = session.folder.canonicalize()?.join("bin");
    if profile.files.access_map().of(&hooks) == Access::Write {
        bail!(
            "a grant lets the script rewrite buildjail's hook in {}; grant a narrower folder",
            shell_word(&session.folder)
        );
    }
    Ok(profile)
}

/// The user's own shell may lie where the jail cannot read.
pub fn usable_shell<'a>(wanted: &'a Path, profile: &Profile) -> &'a Path {
    let is_readable = |real: PathBuf| profile.files.access_map().of(&real) == Access::Read;
    if wanted.canonicalize().is_ok_and(is_readable) { wanted } else { Path::new("/bin/sh") }
}

fn run_unjailed(script: &Script) -> Result<Exit> {
    let session = script.session;
    let mut command = Command::new(&session.shell);
    if let Some(path) = std::env::var_os("PATH") {
        let path = split_paths(&path).filter(|folder| *folder != session.folder.join(STAND_INS));
        let path = SearchPath::repair(&join_paths(path)?, session, &script.folder)?.value;
        // A bun that the script starts must meet the hook before any other `bash`.
        let (hooks, rest): (Vec<_>, Vec<_>) =
            split_paths(&path).partition(|f| session.holds_hooks(f));
        let mut path = join_paths(hooks.into_iter().chain(rest))?;
        if !session.is_standing() {
            path = shims::put_in_front(&path, session, "")?;
        }
        command.env("PATH", path);
    }
    if !session.is_standing() {
        let options = std::env::var_os("NODE_OPTIONS").unwrap_or_default();
        command.env("NODE_OPTIONS", session.node_options(&options));
    }
    managers::restore_variables(&mut command);
    become_program(command.arg("-c").arg(&script.command))
}

fn become_program(command: &mut Command) -> Result<Exit> {
    let error = command.exec();
    Err(error).with_context(|| format!("cannot run {}", shell_word(command.get_program())))
}

fn line(tone: Tone, text: String) -> Message {
    let mut message = Message::default();
    message.add(tone, text);
    message
}

pub fn label(identity: &Identity, folder: &Path) -> String {
    if *identity != Identity::Unknown {
        return identity.to_string();
    }
    let name = split_package(folder).map_or(name_of(folder), |(_, name)| name);
    format!("{name} (origin unknown)")
}

pub fn how_to_allow(identity: &Identity) -> String {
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
        Some(pattern) => {
            format!("approve it, then rebuild it: buildjail allow {}", shell_word(pattern))
        }
        None => "only \"*\" approves a package whose origin cannot be told".into(),
    };
    line(Tone::Warning, format!("{package} was not built: {why}; {remedy}"))
}

/// What the policy lifts the jail from, whether or not any such package builds this time.
pub fn standing_warnings(policy: &Policy) -> Message {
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
