//! What buildjail keeps on disk.

pub mod cache;
mod copy;
pub mod cursor;
mod disarm;
pub mod hard_links;
mod home;
mod moves;
pub mod output;
mod platform;
pub mod quarantine;
mod remove;
mod walk;

pub use copy::Files;
pub use home::JailHome;
pub use remove::remove_tree;

/// What became of a build's work, for the report.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Account {
    pub quarantine: Option<Fate>,
    pub cache: Option<cache::Verdict>,
    /// Where `--output` was delivered.
    pub output: Option<String>,
}

#[derive(Clone, Copy, Debug, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Committed,
    RolledBack,
}

/// A file name that nobody can predict: `prefix` and twelve characters of base 32.
pub fn random_name(prefix: &str) -> std::io::Result<String> {
    let mut bytes = [0; 12];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    let letters = bytes.iter().map(|byte| char::from(ALPHABET[usize::from(byte % 32)]));
    Ok(prefix.chars().chain(letters).collect())
}

/// Whether [`random_name`] could have made `name`.
pub fn is_random_name(name: &std::ffi::OsStr, prefix: &str) -> bool {
    let rest = name.as_encoded_bytes().strip_prefix(prefix.as_bytes());
    rest.is_some_and(|rest| rest.len() == 12 && rest.iter().all(|byte| ALPHABET.contains(byte)))
}

const ALPHABET: &[u8; 32] = b"abcdefghijklmnopqrstuvwxyz234567";
