//! What the user asked for, and from where.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Settings;
use crate::net::HostRule;

/// Paths are as the user wrote them: relative to the caller's folder, or starting with `~`.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub pkg_dir: Option<PathBuf>,
    pub cwd: Option<PathBuf>,
    pub read: Vec<PathBuf>,
    pub write: Vec<PathBuf>,
    /// Absolute paths that hold dependencies outside any `node_modules`. They need not exist.
    pub dependencies: Vec<PathBuf>,
    pub env: Vec<EnvGrant>,
    pub allow_net: Vec<HostRule>,
    /// Every public address.
    pub network: bool,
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
    /// The home in the account's record, which `HOME` may have been pointed away from.
    pub account_home: Option<PathBuf>,
    pub env: BTreeMap<OsString, OsString>,
}

impl Caller {
    pub fn current() -> Result<Self> {
        Ok(Self {
            cwd: std::env::current_dir()
                .context("the current folder is gone; change to one that exists")?,
            home: dirs::home_dir(),
            account_home: account_home(),
            env: std::env::vars_os().collect(),
        })
    }
}

#[cfg(unix)]
fn account_home() -> Option<PathBuf> {
    super::user::home_of(nix::unistd::geteuid().as_raw())
}

#[cfg(not(unix))]
fn account_home() -> Option<PathBuf> {
    None
}
