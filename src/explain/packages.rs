//! The narrow grants that well-known packages need. They are only ever proposed.

use std::path::{Path, PathBuf};

use crate::policy::{Identity, Permissions};

struct Known {
    names: &'static [&'static str],
    /// Follows the package's name.
    reason: &'static str,
    read: &'static [&'static str],
    write: &'static [&'static str],
    hosts: &'static [&'static str],
    /// Where it keeps downloads for later runs, and the variable that points it there: the jail's
    /// own home is thrown away.
    cache: Option<(&'static str, &'static str)>,
}

const NOTHING: Known =
    Known { names: &[], reason: "", read: &[], write: &[], hosts: &[], cache: None };
const GITHUB_RELEASES: &[&str] = &["github.com", "*.githubusercontent.com"];
const HOOKS: &str = "installs git hooks, which git will later run outside any jail";

/// Picks the spelling of a folder in this platform's user cache.
macro_rules! user_cache {
    ($name:literal) => {
        if cfg!(target_os = "macos") {
            concat!("~/Library/Caches/", $name)
        } else {
            concat!("~/.cache/", $name)
        }
    };
}

const KNOWN: &[Known] = &[
    Known {
        names: &["bun"],
        reason: "moves its program out of an @oven package",
        write: &["node_modules/@oven"],
        ..NOTHING
    },
    Known {
        names: &["@prisma/client"],
        reason: "writes a placeholder for the client that `prisma generate` makes",
        write: &["node_modules/.prisma"],
        ..NOTHING
    },
    Known {
        names: &["@prisma/engines"],
        reason: "downloads its engines",
        hosts: &["binaries.prisma.sh"],
        ..NOTHING
    },
    Known {
        names: &["husky", "simple-git-hooks"],
        reason: HOOKS,
        read: &[".git"],
        write: &[".git/hooks"],
        ..NOTHING
    },
    Known {
        names: &["lefthook"],
        reason: HOOKS,
        read: &[".git", "lefthook.yml"],
        write: &[".git/hooks", ".git/info"],
        ..NOTHING
    },
    Known {
        names: &["better-sqlite3", "canvas", "electron", "ffmpeg-static", "sqlite3"],
        reason: "downloads a binary from GitHub's releases",
        hosts: GITHUB_RELEASES,
        ..NOTHING
    },
    Known {
        names: &["@vscode/ripgrep"],
        reason: "downloads a binary from GitHub's releases",
        hosts: &["api.github.com", "github.com", "*.githubusercontent.com"],
        ..NOTHING
    },
    Known {
        names: &["@sentry/cli"],
        reason: "downloads its program where no optional dependency brings it",
        hosts: &["downloads.sentry-cdn.com"],
        ..NOTHING
    },
    Known {
        names: &["cypress"],
        reason: "downloads its program into your cache",
        hosts: &["download.cypress.io", "cdn.cypress.io"],
        cache: Some(("CYPRESS_CACHE_FOLDER", user_cache!("Cypress"))),
        ..NOTHING
    },
    Known {
        names: &["puppeteer"],
        reason: "downloads a browser into your cache",
        hosts: &["storage.googleapis.com", "googlechromelabs.github.io"],
        cache: Some(("PUPPETEER_CACHE_DIR", "~/.cache/puppeteer")),
        ..NOTHING
    },
    Known {
        names: &[
            "@playwright/browser-chromium",
            "@playwright/browser-firefox",
            "@playwright/browser-webkit",
        ],
        reason: "downloads a browser into your cache",
        hosts: &["cdn.playwright.dev", "playwright.download.prss.microsoft.com"],
        cache: Some(("PLAYWRIGHT_BROWSERS_PATH", user_cache!("ms-playwright"))),
        ..NOTHING
    },
];

/// A package that only claims a well-known name gets no proposal.
fn find(package: &Identity) -> Option<&'static Known> {
    let Identity::Registry { name, .. } = package else { return None };
    KNOWN.iter().find(|known| known.names.contains(&name.as_str()))
}

/// Paths are as a policy has them, for a flat `node_modules`.
pub fn proposal(package: &Identity) -> Option<Permissions> {
    let known = find(package)?;
    let folder = known.cache.as_ref().map(|(_, folder)| folder);
    Some(Permissions {
        env: known.cache.iter().map(|(name, folder)| format!("{name}={folder}")).collect(),
        read: known.read.iter().map(Into::into).collect(),
        write: known.write.iter().chain(folder).map(Into::into).collect(),
        hosts: known.hosts.iter().filter_map(|host| host.parse().ok()).collect(),
        ..Permissions::default()
    })
}

/// The proposal for the package in `folder`, whose neighbours may be deep in pnpm's or bun's store.
pub fn proposal_at(package: &Identity, project: &Path, folder: &Path) -> Option<Permissions> {
    let mut grants = proposal(package)?;
    let siblings = folder.ancestors().find(|above| above.ends_with("node_modules"));
    let relocate = |path: PathBuf| match (path.strip_prefix("node_modules"), siblings) {
        (Ok(name), Some(siblings)) => linked_packages(&siblings.join(name)),
        _ => vec![path],
    };
    let relative = |path: PathBuf| path.strip_prefix(project).unwrap_or(&path).to_owned();
    grants.write = grants.write.into_iter().flat_map(relocate).map(relative).collect();
    Some(grants)
}

/// The packages that a scope's links lead to, or else the folder itself.
fn linked_packages(folder: &Path) -> Vec<PathBuf> {
    let scope = folder.file_name().filter(|name| name.as_encoded_bytes().starts_with(b"@"));
    let entries = scope.and_then(|_| folder.read_dir().ok()).into_iter().flatten().flatten();
    let links = entries.filter(|entry| entry.path().is_symlink());
    let mut packages: Vec<_> = links
        .filter_map(|link| {
            // A link that a script left here must not get some other folder proposed.
            let own = Path::new("node_modules").join(scope?).join(link.file_name());
            link.path().canonicalize().ok().filter(|real| real.ends_with(own))
        })
        .collect();
    packages.sort();
    if packages.is_empty() { vec![folder.into()] } else { packages }
}

/// A line that ends in the command for the proposal, unless `granted` has all of it already.
/// `folder` is the package's, if it is installed, and `cwd` is where the command would be typed.
pub fn advice(
    package: &Identity,
    granted: &Permissions,
    project: &Path,
    folder: Option<&Path>,
    cwd: &Path,
) -> Option<String> {
    let grants =
        folder.map_or(proposal(package), |folder| proposal_at(package, project, folder))?;
    let mut wanted = grants.anchored_at(project);
    if granted.network {
        wanted.hosts.clear();
    }
    let mut sum = granted.clone();
    sum.add(&wanted);
    let flags = if cwd == project { grants } else { grants.anchored_at(project) }.as_flags();
    let (name, reason) = (package.name()?, find(package)?.reason);
    (sum != *granted)
        .then(|| format!("{name} {reason}; to let it, run: buildjail allow {name} {flags}"))
}

#[cfg(test)]
#[test]
fn every_host_in_the_table_is_a_valid_rule() {
    for host in KNOWN.iter().flat_map(|known| known.hosts) {
        assert_eq!(host.parse::<crate::net::HostRule>().unwrap().to_string(), *host);
    }
}
