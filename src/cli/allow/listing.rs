//! What `buildjail allow` shows. Names and scripts come from packages, so all of it is made inert.

use std::path::{Path, PathBuf};

use crate::managers::Installed;
use crate::managers::pnpm::approvals::Approvals;
use crate::policy::{Decision, Identity, Permissions, Policy, SkipReason, known};
use crate::text::{inert, shell_word};

const MAX_SCRIPT_CHARS: usize = 400;

/// Every package that has an install script.
pub fn all(policy: &Policy, pnpms: &Approvals, packages: &[Installed], cwd: &Path) -> String {
    let mut building: Vec<_> = packages.iter().filter(|it| !it.scripts.is_empty()).collect();
    building.sort_by_key(|package| (package.identity.name(), &package.identity));
    building.dedup_by(|a, b| {
        a.identity != Identity::Unknown && (&a.identity, &a.scripts) == (&b.identity, &b.scripts)
    });
    if building.is_empty() {
        return match packages {
            [] => {
                "No package is installed. An install with --ignore-scripts runs none of their code."
            }
            _ => "No installed package has an install script.",
        }
        .into();
    }
    let mut out = String::new();
    for package in building {
        let identity = &package.identity;
        let decision = package.decision(policy);
        let mut rows = scripts(package);
        match (&decision, identity.pattern()) {
            (Decision::Jail(_), Some(pattern))
                if !policy.has_allow_list() && pnpms.withholds(identity) =>
            {
                let advice =
                    format!("has not approved it; run: buildjail allow {}", shell_word(pattern));
                rows.push(("but pnpm", advice));
            }
            (Decision::Jail(grants), _) if !grants.is_empty() => {
                rows.push(("grants", shown(grants, policy).as_flags()));
            }
            (Decision::Skip(SkipReason::NotApproved), Some(pattern)) => {
                rows.push(("to approve", format!("buildjail allow {}", shell_word(pattern))));
            }
            _ => {}
        }
        out += &block(policy, identity, Some(package), &rows, cwd);
    }
    if !policy.has_allow_list() {
        out += "\nThere is no allowBuilds list yet, so every package builds that its manager lets build.";
    }
    out.trim_start().into()
}

/// One package and its jail, in brief.
pub fn jail(
    policy: &Policy,
    identity: &Identity,
    package: Option<&Installed>,
    cwd: &Path,
) -> String {
    let mut rows = package.map(scripts).unwrap_or_default();
    if let Decision::Jail(grants) = decision(policy, identity, package) {
        let grants = shown(&grants, policy);
        let plus = |usual: &str, more: Vec<String>| [vec![usual.into()], more].concat().join(", ");
        let paths = |paths: &[PathBuf]| paths.iter().map(inert).collect();
        let everywhere = grants.network.then(|| "every public address".to_owned());
        let hosts: Vec<_> =
            everywhere.into_iter().chain(grants.hosts.iter().map(ToString::to_string)).collect();
        rows.extend([
            ("may write", plus("its own folder, a fresh HOME", paths(&grants.write))),
            (
                "may read",
                plus("node_modules, package.json, the system, toolchains", paths(&grants.read)),
            ),
            ("network", if hosts.is_empty() { "none".into() } else { hosts.join(", ") }),
            ("variables", plus("build settings", grants.env)),
        ]);
    }
    block(policy, identity, package, &rows, cwd)
}

fn decision(policy: &Policy, identity: &Identity, package: Option<&Installed>) -> Decision {
    package.map_or_else(|| policy.decide(identity), |package| package.decision(policy))
}

fn block(
    policy: &Policy,
    identity: &Identity,
    package: Option<&Installed>,
    rows: &[(&str, String)],
    cwd: &Path,
) -> String {
    let folder = package.map(|package| &*package.folder);
    let title = match (identity, folder) {
        (Identity::Unknown, Some(folder)) => {
            format!("{} (origin unknown)", relative(folder, policy).display())
        }
        (Identity::Registry { name, version }, _) if version.is_empty() => name.clone(),
        _ => identity.to_string(),
    };
    let (state, granted) = match decision(policy, identity, package) {
        Decision::Jail(grants) => ("builds in the jail".into(), Some(grants)),
        Decision::Unjailed(why) => (format!("builds OUTSIDE the jail ({why})"), None),
        Decision::Skip(why) => {
            let is_open = why == SkipReason::NotApproved;
            (format!("does not build ({why})"), is_open.then(Permissions::default))
        }
    };
    let advice = granted.and_then(|it| known::advice(identity, &it, policy.project(), folder, cwd));
    let mut out = format!("\n{}: {state}\n", inert(title));
    for (label, text) in rows.iter().chain(&advice.map(|advice| ("proposal", advice))) {
        out += &format!("  {:<12} {}\n", inert(label), inert(text));
    }
    out
}

fn scripts(package: &Installed) -> Vec<(&str, String)> {
    let shortened = |command: &str| match command.char_indices().nth(MAX_SCRIPT_CHARS) {
        Some((cut, _)) => format!("{} [and {} more bytes]", &command[..cut], command.len() - cut),
        None => command.into(),
    };
    package.scripts.iter().map(|(event, command)| (&**event, shortened(command))).collect()
}

/// With paths as the policy has them.
fn shown(grants: &Permissions, policy: &Policy) -> Permissions {
    let paths =
        |paths: &[PathBuf]| paths.iter().map(|path| relative(path, policy).into()).collect();
    Permissions { read: paths(&grants.read), write: paths(&grants.write), ..grants.clone() }
}

fn relative<'a>(path: &'a Path, policy: &Policy) -> &'a Path {
    match path.strip_prefix(policy.project()) {
        Ok(inside) if inside.as_os_str().is_empty() => Path::new("."),
        inside => inside.unwrap_or(path),
    }
}
