//! The package managers under test, and their settings.

use std::env;
use std::path::PathBuf;

use crate::fixture::Fixture;
use crate::suite::{needs_program, skip};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manager {
    Npm,
    Pnpm10,
    Pnpm12,
    Yarn1,
    Yarn4,
    Bun,
}

const VARIABLE: &str = "BUILDJAIL_TEST_MANAGERS";

impl Manager {
    /// As cases for a suite. Each label is also a folder that `.ci/install-managers` makes.
    pub const ALL: &[(&str, Self)] = &[
        ("npm", Self::Npm),
        ("pnpm10", Self::Pnpm10),
        ("pnpm12", Self::Pnpm12),
        ("yarn1", Self::Yarn1),
        ("yarn4", Self::Yarn4),
        ("bun", Self::Bun),
    ];

    pub fn program(self) -> &'static str {
        match self {
            Self::Npm => "npm",
            Self::Pnpm10 | Self::Pnpm12 => "pnpm",
            Self::Yarn1 | Self::Yarn4 => "yarn",
            Self::Bun => "bun",
        }
    }

    /// npm has none: it comes with Node.
    pub fn bin(self) -> Option<PathBuf> {
        let (label, _) = Self::ALL.iter().find(|(_, it)| *it == self && self != Self::Npm)?;
        let folder = env::var_os(VARIABLE).unwrap_or("/var/tmp/buildjail-managers".into());
        Some(PathBuf::from(folder).join(label).join("bin"))
    }

    pub(super) fn require(self) {
        let is_demanded = env::var_os(VARIABLE).is_some();
        for program in ["node", "npm", "git", "tar"] {
            assert!(!is_demanded || which::which(program).is_ok(), "{program} is not installed");
            needs_program(program);
        }
        if self.bin().is_some_and(|bin| !bin.join(self.program()).exists()) {
            assert!(!is_demanded, "{VARIABLE} is set, but {self:?} is not there");
            skip(format!("{self:?} is not installed; run .ci/install-managers"));
        }
    }

    /// Points the manager at the registry, keeps it from calling home, and lets dependencies build.
    pub(super) fn configure(self, fixture: &Fixture, url: &str) {
        let npmrc = format!("registry={url}/\naudit=false\nfund=false\nupdate-notifier=false\n");
        fixture.write("home/.npmrc", &npmrc);
        match self {
            Self::Npm | Self::Bun => {}
            Self::Pnpm10 | Self::Pnpm12 => fixture.write(
                "project/pnpm-workspace.yaml",
                "dangerouslyAllowAllBuilds: true\nupdateNotifier: false\n",
            ),
            Self::Yarn1 => fixture.write(
                "home/.yarnrc",
                &format!("registry \"{url}/\"\ndisable-self-update-check true\n"),
            ),
            Self::Yarn4 => {
                let settings = format!(
                    "npmRegistryServer: {url}\nunsafeHttpWhitelist: [127.0.0.1]\n\
                     enableTelemetry: false\nenableScripts: true\nenableImmutableInstalls: false\n\
                     approvedGitRepositories: ['**']\n\
                     httpsProxy: {url}\n"
                );
                fixture.write("home/.yarnrc.yml", &settings);
                fixture.write("project/yarn.lock", "");
            }
        }
    }
}
