//! What the user asked for, and the one step that turns it into a [`Profile`].

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::{Grant, Origin, Profile, Settings};

/// Paths are as the user wrote them: relative to the caller's folder, or starting with `~`.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub pkg_dir: Option<PathBuf>,
    pub cwd: Option<PathBuf>,
    pub read: Vec<PathBuf>,
    pub write: Vec<PathBuf>,
    pub env: Vec<EnvGrant>,
    /// The program to run, so that its toolchain is found too.
    pub program: Option<OsString>,
    /// Change nothing on disk: a missing write path is listed but not created.
    pub dry_run: bool,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EnvGrant {
    Inherit(OsString),
    Set(OsString, OsString),
}

/// The surroundings that a profile is worked out from.
#[derive(Clone, Debug)]
pub struct Caller {
    pub cwd: PathBuf,
    pub home: Option<PathBuf>,
    pub env: BTreeMap<OsString, OsString>,
}

impl Caller {
    pub fn current() -> Result<Self> {
        Ok(Self {
            cwd: std::env::current_dir()
                .context("the current folder is gone; change to one that exists")?,
            home: dirs::home_dir(),
            env: std::env::vars_os().collect(),
        })
    }
}

impl Request {
    pub fn resolve(&self, caller: &Caller) -> Result<Profile> {
        let package = self.pkg_dir.as_ref().unwrap_or(&caller.cwd).canonicalize()?;
        let mut profile =
            Profile { cwd: package.clone(), settings: self.settings, ..Profile::default() };
        profile.files.write.push(Grant { path: package.clone(), origin: Origin::Package });
        profile.package = package;
        Ok(profile)
    }
}
