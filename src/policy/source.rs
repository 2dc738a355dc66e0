//! Where a tarball, git or folder dependency comes from, in one spelling.

/// Hosts that serve the same repository over HTTPS and SSH, with npm's shorthand for each.
const FORGES: [(&str, &str); 3] =
    [("github:", "github.com"), ("gitlab:", "gitlab.com"), ("bitbucket:", "bitbucket.org")];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    place: String,
    /// What follows a git source's `#`.
    commit: Option<String>,
}

impl Source {
    pub fn new(text: &str) -> Self {
        if let Some(path) = text.strip_prefix("file:") {
            let path = path.trim_start_matches("./").trim_end_matches('/');
            return Self { place: format!("file:{path}"), commit: None };
        }
        let (url, commit) = match text.split_once('#') {
            Some((url, commit)) => (url, Some(commit.strip_prefix("commit=").unwrap_or(commit))),
            None => (text, None),
        };
        let (place, commit) = if let Some((repository, commit)) = github_archive(text) {
            (format!("github:{repository}"), Some(commit))
        } else if let Some(place) = on_forge(url) {
            (place, commit)
        } else if url.starts_with("git+") || url.starts_with("git:") || url.ends_with(".git") {
            (format!("git+{}", url.strip_prefix("git+").unwrap_or(url)), commit)
        } else {
            (text.to_owned(), None)
        };
        Self { place, commit: commit.map(Into::into) }
    }

    pub fn is_repository(&self) -> bool {
        self.commit.is_some() || self.place.starts_with("git") || on_forge(&self.place).is_some()
    }

    pub fn is_folder(&self) -> bool {
        let is_archive = [".tgz", ".tar.gz", ".tar"].iter().any(|end| self.place.ends_with(end));
        self.place.starts_with("file:") && !is_archive
    }

    /// A repository with no commit stands for all of its commits.
    pub fn covers(&self, other: &Self) -> bool {
        self.place == other.place && (self.commit.is_none() || self.commit == other.commit)
    }
}

fn is_word(text: &str) -> bool {
    !matches!(text, "" | "." | "..")
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
}

fn repository(path: &str) -> Option<&str> {
    let path = path.strip_suffix(".git").unwrap_or(path);
    let (owner, name) = path.split_once('/')?;
    (is_word(owner) && is_word(name)).then_some(path)
}

/// pnpm and yarn fetch a GitHub dependency as an archive of its commit.
fn github_archive(url: &str) -> Option<(&str, &str)> {
    let (path, commit) =
        url.strip_prefix("https://codeload.github.com/")?.split_once("/tar.gz/")?;
    Some((repository(path)?, Some(commit).filter(|commit| is_word(commit))?))
}

/// `git://` and `http://` are not normalised, because anyone on the network path can spoof them.
fn on_forge(url: &str) -> Option<String> {
    let url = url.strip_prefix("git+").unwrap_or(url);
    FORGES.iter().find_map(|(shorthand, host)| {
        let in_full = ["https://", "ssh://git@", "git@"].iter().find_map(|scheme| {
            url.strip_prefix(scheme)?.strip_prefix(host)?.strip_prefix(['/', ':'])
        });
        Some(format!("{shorthand}{}", repository(in_full.or(url.strip_prefix(shorthand))?)?))
    })
}
