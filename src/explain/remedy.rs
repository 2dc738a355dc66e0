//! The narrowest grant that would have allowed a denied act.

use std::path::{Path, PathBuf};

use super::judgement::{holds_a_secret, linked_secrets};
use crate::jail::{Denial, DenialKind};
use crate::net;
use crate::profile::Profile;
use crate::text::shell_word;

/// Folders that many programs share. So are those above the home, the project and the package.
const COMMON_FOLDERS: &[&str] = &[
    "/tmp",
    "/var/tmp",
    "/private/tmp",
    "/private/var/tmp",
    "/private/var/run",
    "/private/etc",
    "/dev/shm",
    "/dev/pts",
    "/etc",
    "/run",
    "/var/run",
    "/var/lib",
    "/usr/local",
    "/home",
    "/Users",
];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum Remedy {
    Read(PathBuf),
    Write(PathBuf),
    Net(String),
}

impl Remedy {
    pub fn flag(&self) -> String {
        match self {
            Remedy::Read(path) => format!("--allow-read {}", shell_word(path)),
            Remedy::Write(path) => format!("--allow-write {}", shell_word(path)),
            Remedy::Net(host) => format!("--allow-net {}", shell_word(host)),
        }
    }

    /// Whether a policy file, which is Unicode, can hold it.
    pub fn is_unicode(&self) -> bool {
        !matches!(self, Remedy::Read(path) | Remedy::Write(path) if path.to_str().is_none())
    }

    pub fn covers(&self, other: &Remedy) -> bool {
        match (self, other) {
            (Remedy::Write(own), Remedy::Write(path) | Remedy::Read(path))
            | (Remedy::Read(own), Remedy::Read(path)) => path.starts_with(own),
            _ => self == other,
        }
    }
}

pub struct Adviser<'a> {
    profile: &'a Profile,
    home: Option<PathBuf>,
    /// The real paths of secrets that their names do not give away.
    secrets: Vec<PathBuf>,
}

impl<'a> Adviser<'a> {
    pub fn new(profile: &'a Profile) -> Self {
        let real = |path: PathBuf| path.canonicalize().ok();
        let home = dirs::home_dir().and_then(real);
        let agent = std::env::var_os("SSH_AUTH_SOCK").and_then(|path| real(path.into()));
        let linked = home.iter().chain(&profile.project).flat_map(|it| linked_secrets(it));
        // People link a file to /dev/null to keep it empty.
        let secrets = linked.filter(|path| !path.starts_with("/dev")).chain(agent).collect();
        Self { profile, home, secrets }
    }

    pub fn is_secret(&self, path: impl AsRef<Path>) -> bool {
        self.secrets.iter().any(|secret| path.as_ref().starts_with(secret))
    }

    /// The error says why no grant is offered.
    pub fn remedy(&self, denial: &Denial) -> Result<Remedy, String> {
        let target = Path::new(&denial.target);
        let path = target.parent().filter(|_| denial.needs_folder).unwrap_or(target);
        let remedy = match denial.kind {
            DenialKind::Connect | DenialKind::Lookup if !target.is_absolute() => {
                let rule = denial.target.to_str().and_then(net::grant_for);
                return rule.map(|rule| Remedy::Net(rule.to_string())).ok_or_else(|| NEVER.into());
            }
            DenialKind::Other => return Err(NEVER.into()),
            _ if path.starts_with("/proc") || !path.is_absolute() => return Err(NEVER.into()),
            DenialKind::Read => Remedy::Read(path.into()),
            _ => Remedy::Write(path.into()),
        };
        if self.is_narrow(path, denial.kind != DenialKind::Read) {
            Ok(remedy)
        } else if denial.needs_folder && !target.exists() {
            Err("its folder holds too much to grant; create it, then --allow-write it alone".into())
        } else {
            Err("that folder holds too much to grant".into())
        }
    }

    pub fn is_narrow(&self, path: &Path, for_writing: bool) -> bool {
        let own =
            [self.home.as_deref(), self.profile.project.as_deref(), Some(&*self.profile.package)];
        let mut broad = own.into_iter().flatten().chain(COMMON_FOLDERS.iter().map(Path::new));
        !(broad.any(|folder| folder.starts_with(path))
            || self.secrets.iter().any(|secret| secret.starts_with(path))
            || !path.is_file() && holds_a_secret(path, for_writing))
    }
}

const NEVER: &str = "no flag allows this";
