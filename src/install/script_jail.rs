//! The jail of one package's script, for the hook and for `buildjail shell`.

#![forbid(unsafe_code)]

use std::env::{join_paths, split_paths};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::bin_shadowing::SearchPath;
use crate::explain::packages;
use crate::managers::InstallContext;
use crate::policy::{Identity, Permissions, Policy};
use crate::profile::{Access, Caller, EnvGrant, Profile, Request};
use crate::text::shell_word;

/// A package's jail, for a script with the caller's environment.
pub fn profile(
    context: &InstallContext,
    policy: &Policy,
    mut request: Request,
    identity: &Identity,
    permissions: &Permissions,
    mut caller: Caller,
) -> Result<Profile> {
    request.is_project = false;
    permissions.apply(&mut request);
    let registry_name = packages::registry_name(identity);
    request.package_settings.extend(registry_name.into_iter().flat_map(packages::settings));
    let path = caller.env.remove(OsStr::new("PATH")).unwrap_or_default();
    // A script that calls `bash` or `npm` must get the real one: there is no hook inside the jail.
    let path = split_paths(&path).filter(|folder| !context.holds_hooks(folder));
    let package = request.pkg_dir.as_deref().unwrap_or(&caller.cwd);
    let path = SearchPath::repair(&join_paths(path)?, context, package)?;
    if let Some(shell) = path.shell_for_nested_runs(context)? {
        request.env.push(EnvGrant::Set("npm_config_script_shell".into(), shell.clone().into()));
        request.read.push(shell);
    }
    request.read.extend(path.added);
    let manifests = context.project.workspaces.iter().map(|folder| folder.join("package.json"));
    request.dependencies.extend(manifests.filter(|manifest| !manifest.is_symlink()));
    caller.env.insert("PATH".into(), path.value);
    // The paths in the flags of `wrap` start where it did.
    caller.cwd = context.cwd.clone();
    let mut profile = request.resolve(&caller)?;
    profile.registry_name = registry_name.map(Into::into);
    policy.check_project_out_of_reach(&profile)?;
    refuse_reach_of_hook(context, &profile).map(|()| profile)
}

pub fn refuse_reach_of_hook(context: &InstallContext, profile: &Profile) -> Result<()> {
    let hooks = context.folder.canonicalize()?.join("bin");
    if profile.files.access_map().of(&hooks) == Access::Write {
        bail!(
            "a grant lets the script rewrite buildjail's hook in {}; grant a narrower folder",
            shell_word(&context.folder)
        );
    }
    Ok(())
}

/// The user's own shell may lie where the jail cannot read.
pub fn usable_shell<'a>(wanted: &'a Path, profile: &Profile) -> &'a Path {
    let is_readable = |real: PathBuf| profile.files.access_map().of(&real) == Access::Read;
    if wanted.canonicalize().is_ok_and(is_readable) { wanted } else { Path::new("/bin/sh") }
}
