//! Proves the hook: installs a tiny package under the project's settings, and sees what it could do.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use serde_json::json;

use super::Record;
use crate::managers::{manifest, pnpm};
use crate::store::JailHome;
use crate::text::{inert, shell_word};

const RAN: &str = "buildjail-canary-ran";

pub fn prove(folder: &Path, record: &Record) -> Result<()> {
    let scratch = JailHome::create(false)?;
    let root = scratch.tmp();
    let escaped = scratch.path().join("escaped");
    lay_out(&root, &record.root, &escaped).context("cannot make the canary's project")?;
    let (manager, shell) = (record.manager.clone(), record.shell.clone());
    Record { root: root.clone(), manager, shell, edits: Vec::new() }.save(folder)?;
    let mut install = Command::new(&record.manager);
    install.args(["install", "--offline"]).current_dir(&root).stdin(Stdio::null());
    if record.manager == "npm" {
        install.args(["--ignore-scripts=false", "--no-audit", "--no-fund"]);
    } else {
        install.args(["--config.ignore-scripts=false", "--store-dir"]).arg(root.join("store"));
    }
    // SAFETY: one plain system call. With no terminal, the hook cannot warn the user of the
    // denial that is expected here.
    unsafe { install.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
    let output = install.output();
    Record::forget(folder, &root);

    let manager = &record.manager;
    let output = output.with_context(|| format!("cannot run {manager}; put it on PATH"))?;
    if escaped.exists() {
        bail!(
            "{manager} ran the canary's script outside the jail\nlook for a script-shell setting in \
             the environment, or use `buildjail wrap -- {manager} install`"
        );
    }
    if !root.join("node_modules/canary").join(RAN).exists() {
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let lines: Vec<&str> = said.lines().filter(|line| !line.trim().is_empty()).collect();
        let last = lines[lines.len().saturating_sub(8)..].join("; ");
        bail!("{manager} did not build the canary: {}", inert(last));
    }
    Ok(())
}

fn lay_out(root: &Path, project: &Path, escaped: &Path) -> std::io::Result<()> {
    let script = format!("echo > {RAN}; echo 2>/dev/null > {} || true", shell_word(escaped));
    let canary = json!({ "name": "canary", "version": "1.0.0", "scripts": { "install": script } });
    fs::create_dir(root.join("canary"))?;
    fs::write(root.join("canary/package.json"), canary.to_string())?;
    let mut manifest = json!({ "private": true, "dependencies": { "canary": "file:canary" } });
    if let Some(version) = manifest::of(project).get("packageManager") {
        manifest["packageManager"] = version.clone();
    }
    fs::write(root.join("package.json"), manifest.to_string())?;
    fs::write(root.join(".npmrc"), fs::read(project.join(".npmrc")).unwrap_or_default())?;
    let own = manifest::read_yaml(&project.join(pnpm::SETTINGS_FILE));
    let mut settings = json!({ "dangerouslyAllowAllBuilds": true });
    for key in ["scriptShell", "shellEmulator"].into_iter().filter(|key| !own[key].is_null()) {
        settings[key] = own[key].clone();
    }
    fs::write(root.join(pnpm::SETTINGS_FILE), settings.to_string())
}
