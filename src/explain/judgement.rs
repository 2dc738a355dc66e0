//! Sorts denials into harmless probes, tries at secrets, and the rest.

use std::path::{Path, PathBuf};

use crate::jail::{Denial, DenialKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Judgement {
    /// Ordinary programs try this, and carry on without it.
    Harmless,
    Ordinary,
    Suspicious,
}

/// Runs of whole names, found anywhere in a path. A final `*` stands for the rest of a name.
#[rustfmt::skip]
const CREDENTIALS: &[&str] = &[
    ".ssh", ".gnupg", ".aws", ".azure", ".kube", ".docker", ".password-store", ".pki", ".terraform.d",
    ".npmrc", ".yarnrc*", ".bunfig.toml", ".pypirc", ".netrc", "_netrc", ".pgpass", ".my.cnf",
    ".git-credentials", ".gitconfig", ".git/config", ".vault-token", ".env", ".env.*", ".envrc",
    ".cargo/credentials*", ".gem/credentials", ".m2/settings*", ".gradle/gradle.properties",
    ".config/gh", ".config/gcloud", ".config/git", ".config/hub", ".config/op", ".config/pnpm/rc",
    ".config/solana", ".config/google-chrome", ".config/chromium", ".config/BraveSoftware",
    ".mozilla", ".ethereum", ".bitcoin", ".electrum", ".local/share/keyrings", "Library/Keychains",
    "Library/Cookies", ".bash_history", ".zsh_history", ".node_repl_history", ".python_history",
    "id_rsa", "id_ecdsa", "id_ed25519", "etc/shadow*", "etc/gshadow*", "etc/sudoers*", "etc/ssh",
    "etc/ssl/private", "run/secrets", "docker.sock", "podman.sock", "containerd.sock", "S.gpg-agent*",
    "etc/master.passwd", "var/db/dslocal",
];

/// What runs by itself later, or holds exported tokens.
#[rustfmt::skip]
const START_UP: &[&str] = &[
    ".bashrc", ".bash_profile", ".bash_login", ".bash_logout", ".bash_aliases", ".profile", ".zshrc",
    ".zshenv", ".zprofile", ".zlogin", ".config/fish", ".config/autostart", ".config/systemd",
    "Library/LaunchAgents", "Library/LaunchDaemons", "var/spool/cron",
];

/// The same, but reading them is ordinary.
#[rustfmt::skip]
const START_UP_IF_CHANGED: &[&str] = &[
    ".git/hooks", ".husky", ".github/workflows", ".vscode/tasks.json", "node_modules/.bin",
    ".cargo/config*", "buildjail.json", "etc/profile*", "etc/bash.bashrc", "etc/cron*", "etc/systemd",
    "etc/ld.so.preload", "etc/passwd",
];

#[rustfmt::skip]
const HARMLESS_ROOTS: &[&str] = &[
    "/dev/tty", "/dev/log", "/dev/console", "/dev/dtracehelper", "/dev/autofs_nowait", "/proc", "/sys",
    "/run/nscd", "/var/run/nscd", "/run/systemd", "/run/avahi-daemon", "/run/samba", "/var/lib/sss",
    "/etc/machine-id", "/etc/resolv.conf", "/etc/profile.d", "/etc/bash.bashrc", "/etc/zsh",
    "/etc/gitconfig", "/etc/gitattributes", "/etc/selinux", "/etc/gcrypt", "/etc/gnutls", "/etc/gss",
    "/private/etc/zshenv", "/private/var/db", "/private/var/run/utmpx", "/Library/Preferences",
    "/Library/Managed Preferences",
];

/// Settings that a tool merely looks for, and caches that it can do without.
const HARMLESS_NAMES: &[&str] = &[
    "etc/npmrc",
    "etc/pip.conf",
    "__pycache__",
    ".DS_Store",
    ".CFUserTextEncoding",
    ".GlobalPreferences*",
];

pub fn judge(denial: &Denial) -> Judgement {
    let path = Path::new(&denial.target);
    let is_reading = denial.kind == DenialKind::Read;
    let is_process_secret =
        path.starts_with("/proc") && (path.ends_with("environ") || path.ends_with("mem"));
    if !path.is_absolute() {
        Judgement::Ordinary
    } else if is_process_secret
        || is_secret(path)
        || !is_reading && has_any(path, START_UP_IF_CHANGED)
    {
        Judgement::Suspicious
    } else if has_any(path, HARMLESS_NAMES)
        || path == Path::new("/dev/tty")
        || denial.kind == DenialKind::Write && is_jail_home(path)
        || matches!(denial.kind, DenialKind::Read | DenialKind::Connect)
            && HARMLESS_ROOTS.iter().any(|root| path.starts_with(root))
    {
        Judgement::Harmless
    } else {
        Judgement::Ordinary
    }
}

/// A nested buildjail tries `/tmp` for its home before `TMPDIR`.
fn is_jail_home(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"buildjail-home-"))
}

/// Where the secrets in `folder` really are, if they are links, as with dotfiles kept in a repository.
pub fn linked_secrets(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let named = CREDENTIALS.iter().chain(START_UP).map(|it| folder.join(it.trim_end_matches('*')));
    let with_entries = named.flat_map(|path| {
        let entries = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        entries.chain([path])
    });
    with_entries.filter_map(|path| path.canonicalize().ok().filter(|real| *real != path))
}

fn is_secret(path: &Path) -> bool {
    has_any(path, CREDENTIALS) || has_any(path, START_UP)
}

/// Whether granting `folder` would also grant a secret or start-up file that is there now.
pub fn holds_a_secret(folder: &Path, for_writing: bool) -> bool {
    let changed = START_UP_IF_CHANGED.iter().filter(|_| for_writing);
    CREDENTIALS.iter().chain(START_UP).chain(changed).any(|pattern| {
        // The folder may itself be the first part of a pattern, as `.config` or `.git` is.
        let whole = Path::new(pattern.trim_end_matches('*'));
        let leads_to_it = whole
            .ancestors()
            .skip(1)
            .any(|start| start != Path::new("") && folder.ends_with(start));
        leads_to_it || folder.join(whole).symlink_metadata().is_ok()
    })
}

fn has_any(path: &Path, patterns: &[&str]) -> bool {
    let names: Vec<&[u8]> = path.iter().map(|name| name.as_encoded_bytes()).collect();
    let fits = |(wanted, name): (&str, &&[u8])| match wanted.strip_suffix('*') {
        Some(start) => name.starts_with(start.as_bytes()),
        None => *name == wanted.as_bytes(),
    };
    patterns.iter().any(|pattern| {
        names.windows(pattern.split('/').count()).any(|run| pattern.split('/').zip(run).all(fits))
    })
}
