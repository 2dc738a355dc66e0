//! Adds the hook to a manager's settings file and takes it out again, changing no other byte.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::managers::npm::config;
use crate::managers::{manifest, pnpm};
use crate::text::shell_word;

const HEADING: &str = "# Jails dependencies' builds. Run `buildjail init` once on each machine.";
/// Starts a line of the user's that ours takes the place of.
const SET_ASIDE: &str = "# before buildjail: ";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Npmrc,
    PnpmWorkspace,
}

pub struct SettingsFile {
    pub path: PathBuf,
    kind: Kind,
    /// As it is on disk.
    text: String,
}

impl SettingsFile {
    pub fn open(root: &Path, kind: Kind) -> Result<Self> {
        let path = root.join(if kind == Kind::Npmrc { ".npmrc" } else { pnpm::SETTINGS_FILE });
        let text = match manifest::read_text(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            text => text.with_context(|| format!("cannot read {} as UTF-8", shell_word(&path)))?,
        };
        Ok(Self { path, kind, text })
    }

    pub fn names_the_hook(&self) -> bool {
        self.shell_in(&self.text) == Some(super::setting())
    }

    /// The script shell that the user had set here.
    pub fn own_shell(&self) -> Option<String> {
        self.shell_in(&self.without_hook())
    }

    fn shell_in(&self, text: &str) -> Option<String> {
        if self.kind == Kind::PnpmWorkspace {
            return Some(manifest::parse_yaml(text)["scriptShell"].as_str()?.into());
        }
        let lines = text.lines().take_while(|line| !line.starts_with('['));
        let shell = lines.filter_map(config::setting).filter(|(key, _)| *key == "script-shell");
        Some(shell.last()?.1.into())
    }

    fn our_lines(&self) -> Vec<String> {
        let hook = super::setting();
        match self.kind {
            Kind::Npmrc => vec![format!("script-shell={hook}")],
            Kind::PnpmWorkspace => vec![
                format!("scriptShell: {hook}"),
                "shellEmulator: false".into(),
                "sideEffectsCache: false".into(),
            ],
        }
    }

    fn key_of<'a>(&self, line: &'a str) -> Option<&'a str> {
        match self.kind {
            Kind::Npmrc => Some(config::setting(line)?.0),
            Kind::PnpmWorkspace => {
                Some(line.split_once(':')?.0.trim_end().trim_matches(['"', '\'']))
            }
        }
    }

    pub fn with_hook(&self) -> Result<String> {
        if self.names_the_hook() && self.our_lines().iter().all(|line| self.text.contains(line)) {
            return Ok(self.text.clone());
        }
        let (plain, ours) = (self.without_hook(), self.our_lines());
        let (mark, body) = split_mark(&plain);
        let end = if body.contains("\r\n") { "\r\n" } else { "\n" };
        let mut lines: Vec<String> = body.split_inclusive('\n').map(Into::into).collect();
        for line in &mut lines {
            if ours.iter().any(|our| self.key_of(our) == self.key_of(line)) {
                line.insert_str(0, SET_ASIDE);
            }
        }
        // At the top, which is outside any section, but after the start of a YAML document.
        let is_content = |line: &String| !line.starts_with(['#', '%']) && !line.trim().is_empty();
        let first = lines.iter().position(is_content).filter(|&at| lines[at].trim_end() == "---");
        lines
            .insert(first.map_or(0, |at| at + 1), format!("{HEADING}{end}{}{end}", ours.join(end)));
        let text = format!("{mark}{}", lines.concat());
        if self.shell_in(&text) != Some(super::setting()) {
            bail!(
                "cannot add to {} as it is written; put one setting on each line, and try again",
                shell_word(&self.path)
            );
        }
        Ok(text)
    }

    pub fn without_hook(&self) -> String {
        let (ours, (mark, body)) = (self.our_lines(), split_mark(&self.text));
        let (mut text, mut in_block) = (mark.to_owned(), false);
        for line in body.split_inclusive('\n') {
            let bare = line.trim_end();
            in_block = bare == HEADING || in_block && ours.iter().any(|our| our == bare);
            if !in_block && bare != ours[0] {
                text += line.strip_prefix(SET_ASIDE).unwrap_or(line);
            }
        }
        text
    }

    /// Returns whether that changed it. A file with nothing left in it is removed.
    pub fn save(&mut self, text: String) -> Result<bool> {
        let changed = text != self.text;
        if changed {
            let content = Some(text.as_bytes()).filter(|text| !text.is_empty());
            replace(&self.path, content)?;
            self.text = text;
        }
        Ok(changed)
    }
}

fn split_mark(text: &str) -> (&str, &str) {
    text.split_at(text.len() - text.trim_start_matches('\u{feff}').len())
}

/// Writes all of `content` or none, keeping the file's mode and any link to it. `None` removes it.
pub fn replace(path: &Path, content: Option<&[u8]>) -> Result<()> {
    let write = || {
        let real = path.canonicalize().unwrap_or_else(|_| path.into());
        let Some(content) = content.or(path.is_symlink().then_some(b"")) else {
            return fs::remove_file(path);
        };
        let Ok(status) = real.metadata() else { return fs::write(real, content) };
        let mut draft = tempfile::NamedTempFile::new_in(real.parent().unwrap_or(&real))?;
        draft.write_all(content)?;
        draft.as_file().set_permissions(status.permissions())?;
        Ok(draft.persist(real).map(drop)?)
    };
    write().with_context(|| format!("cannot write {}", shell_word(path)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hook_goes_in_once_and_comes_out_without_a_trace() {
        for (kind, text, own_shell) in [
            (Kind::Npmrc, "", None),
            (
                Kind::Npmrc,
                "\u{feff}; note\r\nscript-shell = /bin/bash\r\n[x]\r\na=b",
                Some("/bin/bash"),
            ),
            (Kind::PnpmWorkspace, "# note\n---\npackages:\n  - a\nshellEmulator: true\n", None),
            (Kind::PnpmWorkspace, "sideEffectsCache: false\nscriptShell: 'zsh'", Some("zsh")),
        ] {
            let file = |text: &str| SettingsFile { path: PathBuf::new(), kind, text: text.into() };
            let hooked = file(&file(text).with_hook().unwrap());
            assert!(hooked.names_the_hook() && !file(text).names_the_hook(), "{text}");
            assert_eq!(hooked.with_hook().unwrap(), hooked.text);
            assert_eq!(hooked.own_shell().as_deref(), own_shell);
            assert_eq!(hooked.without_hook(), text);
        }
    }
}
