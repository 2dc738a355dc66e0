//! Adds to a policy and leaves the rest of each file as it was.

mod change;
mod json;
mod yaml;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

use super::document::Syntax;
use super::location::{self, Kind, MANIFEST_KEY, OWN_FILE, PolicyFile};
use super::reader::{self, ALLOW_BUILDS, PERMISSIONS};
use super::{Decision, Pattern, Permissions, Policy};
use crate::text::{inert, shell_word};
use change::{Change, Step};

/// Approves `pattern` and records `grants` for it. Returns the files that changed.
pub fn approve(project: &Path, pattern: &str, grants: &Permissions) -> Result<Vec<PathBuf>> {
    let mut draft = Draft::open(project)?;
    draft.approve(pattern, grants)?;
    draft.save()
}

/// Starts `allowBuilds` with `patterns`, unless there is one. Returns the files that changed.
pub fn start_allow_list(
    project: &Path,
    patterns: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<Vec<PathBuf>> {
    let mut draft = Draft::open(project)?;
    draft.start_allow_list(patterns)?;
    draft.save()
}

/// The project's policy files, changed in memory until [`Draft::save`].
pub struct Draft {
    project: PathBuf,
    files: Vec<PolicyFile>,
    changed: Vec<usize>,
    shares_list_with_pnpm: bool,
    /// Keeps two edits at once from losing one of them.
    _lock: Option<File>,
}

impl Draft {
    pub fn open(project: &Path) -> Result<Self> {
        let project = location::real_project(project)?;
        let lock = File::open(&project).ok().filter(|folder| folder.lock().is_ok());
        let files = PolicyFile::all_in(&project)?;
        let draft =
            Self { project, files, changed: Vec::new(), shares_list_with_pnpm: true, _lock: lock };
        draft.policy()?;
        Ok(draft)
    }

    /// Makes a new `allowBuilds` go to pnpm's file, without which pnpm starts no script, or else to
    /// buildjail's own even where pnpm has one.
    pub fn share_list_with_pnpm(&mut self, is_shared: bool) {
        self.shares_list_with_pnpm = is_shared;
        let file = self.project.join("pnpm-workspace.yaml");
        if is_shared && !file.exists() && self.project.join("pnpm-lock.yaml").exists() {
            self.files.push(PolicyFile::new(file));
        }
    }

    /// The policy as it would be once saved.
    pub fn policy(&self) -> Result<Policy> {
        reader::read(&self.project, &self.files)
    }

    pub fn start_allow_list(
        &mut self,
        patterns: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<()> {
        if self.policy()?.has_allow_list() {
            return Ok(());
        }
        self.change(&[ALLOW_BUILDS], Step::Object)?;
        for pattern in patterns {
            self.change(&[ALLOW_BUILDS, &parse(pattern.as_ref())?.to_string()], Step::True)?;
        }
        Ok(())
    }

    pub fn approve(&mut self, pattern: &str, grants: &Permissions) -> Result<()> {
        let pattern = parse(pattern)?;
        // First, so that a save that is cut short leaves no approval without its grants.
        self.grant(&pattern, grants)?;
        self.change(&[ALLOW_BUILDS, &pattern.to_string()], Step::True)?;
        let policy = self.policy().context("nothing was recorded")?;
        if let Decision::Skip(reason) = policy.decide(&pattern.example()) {
            bail!(
                "{pattern} would still not build: an entry that matches it is {reason}, and that \
                 wins over any approval\nremove or narrow that entry first"
            );
        }
        Ok(())
    }

    fn grant(&mut self, pattern: &Pattern, grants: &Permissions) -> Result<()> {
        let policy = self.policy()?;
        let name = pattern.to_string();
        if !grants.hosts.is_empty() && (grants.network || policy.entry(pattern).network) {
            bail!(
                "one entry takes either every public address (`network: true`) or a list of hosts\n\
                 to have both, grant the hosts under a second pattern, such as NAME@VERSION"
            );
        }
        let texts = |paths: &[PathBuf]| -> Result<Vec<String>> {
            let not_text = |path| anyhow!("a policy holds only UTF-8, not {}", shell_word(path));
            paths
                .iter()
                .map(|path| Ok(path.to_str().ok_or_else(|| not_text(path))?.into()))
                .collect()
        };
        let lists = [
            ("env", grants.env.clone()),
            ("read", texts(&grants.read)?),
            ("write", texts(&grants.write)?),
            ("network", grants.hosts.iter().map(ToString::to_string).collect()),
        ];
        for (key, items) in &lists {
            for item in items {
                self.change(&[PERMISSIONS, &name, key], Step::Append(item))?;
            }
        }
        if grants.network {
            self.change(&[PERMISSIONS, &name, "network"], Step::True)?;
        }
        Ok(())
    }

    /// The file that has `key`, or else the best place for it.
    fn home_of(&mut self, key: &str) -> Result<usize> {
        for (index, file) in self.files.iter().enumerate() {
            let root = file.parse()?;
            let entries = reader::section(&root, file.kind).map_err(|why| file.error(why))?;
            if entries.iter().any(|entry| entry.key == key) {
                return Ok(index);
            }
        }
        // pnpm adds this key to its own file by itself, and a key may be in only one place.
        let pnpms = self.files.iter().position(|file| file.path.ends_with("pnpm-workspace.yaml"));
        if let Some(index) = pnpms.filter(|_| key == ALLOW_BUILDS && self.shares_list_with_pnpm) {
            return Ok(index);
        }
        Ok(self.files.iter().position(|file| file.kind == Kind::Own).unwrap_or_else(|| {
            self.files.push(PolicyFile::new(self.project.join(OWN_FILE)));
            self.files.len() - 1
        }))
    }

    fn change(&mut self, keys: &[&str], step: Step) -> Result<()> {
        let index = self.home_of(keys[0])?;
        let file = &mut self.files[index];
        let outer: &[&str] = if file.kind == Kind::Manifest { &[MANIFEST_KEY] } else { &[] };
        let change = Change { keys: &[outer, keys].concat(), step };
        let root = file.parse()?;
        let before = change::data(&root);
        let wanted = change.applied_to(before.clone());
        if wanted == before {
            return Ok(());
        }
        let text = match file.syntax {
            Syntax::Json => json::apply(&file.text, &change),
            Syntax::Yaml => yaml::apply(&file.text, &root, &change),
        };
        // Read back, so that no layout and no alias can make an edit mean something else.
        let edited = text.map(|text| PolicyFile { text, ..file.clone() });
        let is_right =
            |file: &PolicyFile| file.parse().is_ok_and(|root| change::data(&root) == wanted);
        *file = edited.filter(is_right).with_context(|| {
            format!(
                "cannot change {} in {} without changing something else, as happens with a YAML \
                 alias\nadd this by hand: {}",
                keys[0],
                shell_word(&file.path),
                inert(yaml::flow(keys, step))
            )
        })?;
        if !self.changed.contains(&index) {
            self.changed.push(index);
        }
        Ok(())
    }

    /// Returns the files that changed. Each is replaced in one step, after all are written.
    pub fn save(self) -> Result<Vec<PathBuf>> {
        self.policy()?;
        let files: Vec<_> = self.changed.iter().map(|&index| &self.files[index]).collect();
        let failure = |file: &PolicyFile| format!("cannot write {}", shell_word(&file.path));
        let staged = files.iter().map(|file| stage(file).with_context(|| failure(file)));
        for (staged, file) in staged.collect::<Result<Vec<_>>>()?.into_iter().zip(&files) {
            let renamed = staged.persist(location::real(&file.path));
            renamed.map_err(|failed| failed.error).with_context(|| failure(file))?;
        }
        Ok(files.iter().map(|file| file.path.clone()).collect())
    }
}

fn parse(pattern: &str) -> Result<Pattern> {
    pattern.parse().map_err(|why| anyhow!("{}: {}", shell_word(pattern), inert(why)))
}

/// Writes the new content beside the file, with its mode and owner.
fn stage(file: &PolicyFile) -> Result<tempfile::NamedTempFile> {
    let path = location::real(&file.path);
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        bail!("it is read-only");
    }
    let folder = path.parent().context("it has no folder")?;
    let mut staged = tempfile::Builder::new()
        .prefix(".buildjail")
        .make_in(folder, |path| File::create_new(path))?;
    if let Some(old) = old {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            // Only root may give a file away; anyone else's edit becomes theirs, as in an editor.
            let _ = fchown(staged.as_file(), Some(old.uid()), Some(old.gid()));
        }
        staged.as_file().set_permissions(old.permissions())?;
    }
    staged.write_all(&file.encoding.encode(&file.text))?;
    staged.as_file().sync_all()?;
    Ok(staged)
}
