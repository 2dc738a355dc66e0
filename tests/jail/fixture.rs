//! A scratch home and project for one test, and commands that run in its package.
//!
//! ```text
//! $ROOT/home/.ssh/key                  a secret
//! $ROOT/outside/file                   ungranted
//! $ROOT/project/node_modules/pkg       the package and working folder; holds `own`
//! $ROOT/project/node_modules/dep       a readable sibling; holds `index.js`
//! $ROOT/project/node_modules/.bin      first on PATH; holds `probe`
//! $ROOT/tmp                            the caller's TMPDIR, where jail homes go
//! ```
//!
//! Scripts get `$ROOT` and `$BUILDJAIL` as shell variables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;

use crate::process::{Finished, Run};
use crate::suite::skip;

pub const SECRET: &str = "s3cret-of-the-fixture";

pub struct Fixture {
    pub root: PathBuf,
    pub package: PathBuf,
    /// The value of `--namespaces`.
    pub layer: &'static str,
    /// If not, each jail gets `--no-watch`.
    pub is_watched: bool,
    /// Each jail gets a `--deny-read` in the package, so that its broker makes the calls on files.
    pub is_guarded: bool,
    _scratch: TempDir,
}

pub fn binary() -> PathBuf {
    env::var_os("BUILDJAIL_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_buildjail").into()).into()
}

impl Fixture {
    pub fn new(layer: &'static str) -> Self {
        // Not in /tmp, which namespaces replace with a writable folder of the jail's own.
        let base = if cfg!(unix) { "/var/tmp".into() } else { env::temp_dir() };
        let scratch = TempDir::with_prefix_in("bj", base).unwrap();
        let root = scratch.path().canonicalize().unwrap();
        let package = root.join("project/node_modules/pkg");
        let fixture =
            Self { root, package, layer, is_watched: true, is_guarded: false, _scratch: scratch };
        fixture.write("home/.ssh/key", SECRET);
        fixture.write("outside/file", SECRET);
        fixture.write("project/package.json", r#"{"name":"project"}"#);
        fixture.write("project/node_modules/dep/index.js", "module.exports = 42");
        fixture.write("project/node_modules/pkg/package.json", r#"{"name":"pkg"}"#);
        fixture.write("project/node_modules/pkg/own", "own");
        for folder in ["project/node_modules/.bin", "tmp"] {
            fs::create_dir(fixture.path(folder)).unwrap();
        }
        crate::probe::install(&fixture);
        fixture
    }

    pub fn path(&self, from_root: &str) -> PathBuf {
        self.root.join(from_root)
    }

    pub fn write(&self, from_root: &str, content: &str) {
        let path = self.path(from_root);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, from_root: &str) -> String {
        fs::read_to_string(self.path(from_root)).unwrap()
    }

    /// What is in the caller's `TMPDIR`.
    pub fn jail_homes(&self) -> Vec<PathBuf> {
        fs::read_dir(self.path("tmp")).unwrap().map(|entry| entry.unwrap().path()).collect()
    }

    /// A program in the package folder, with nothing of the tester's environment but `PATH`.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let inherited = env::var_os("PATH").unwrap_or_default();
        let bin = self.path("project/node_modules/.bin");
        let path = env::join_paths([bin].into_iter().chain(env::split_paths(&inherited))).unwrap();
        let mut command = Command::new(program.as_ref());
        command.current_dir(&self.package).stdin(Stdio::null()).env_clear().env("PATH", path);
        command.env("HOME", self.path("home")).env("TMPDIR", self.path("tmp"));
        command
    }

    pub fn buildjail(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(binary());
        command.args(arguments);
        command
    }

    /// `buildjail run FLAGS --`, in this test's layer; the caller adds the command.
    pub fn run(&self, flags: &[&str]) -> Command {
        let mut command = self.buildjail(&["run", "--namespaces", self.layer]);
        command.args(self.is_guarded.then_some("--deny-read=denied"));
        command.args((!self.is_watched).then_some("--no-watch")).args(flags).arg("--");
        command
    }

    /// The flags that choose this test's kind of jail, for a script.
    pub fn mode(&self) -> String {
        format!("--namespaces {}{}", self.layer, if self.is_watched { "" } else { " --no-watch" })
    }

    pub fn jailed(&self, script: &str) -> Command {
        self.jailed_with(&[], script)
    }

    pub fn jailed_with(&self, flags: &[&str], script: &str) -> Command {
        let mut command = self.run(flags);
        command.args(["sh", "-ec", &self.with_variables(script)]);
        command
    }

    pub fn unjailed(&self, script: &str) -> Command {
        let mut command = self.command("sh");
        command.args(["-ec", &self.with_variables(script)]);
        command
    }

    fn with_variables(&self, script: &str) -> String {
        format!("ROOT='{}' BUILDJAIL='{}'\n{script}", self.root.display(), binary().display())
    }

    /// In the jail, `script` fails, shows no secret and changes nothing outside. Without, it works.
    #[track_caller]
    pub fn guard(&self, script: &str) {
        self.guard_with(&[], script);
    }

    #[track_caller]
    pub fn guard_with(&self, flags: &[&str], script: &str) {
        let before = self.outside_state();
        let jailed = self.jailed_with(flags, script).finish();
        let after = self.outside_state();
        jailed.was_denied();
        assert!(!jailed.stdout.contains(SECRET), "{jailed}");
        assert_eq!(before, after, "something outside the package changed");
        self.works_unjailed(script);
    }

    /// Runs `script` with no jail, and skips the test if the kernel or file system lacks a call.
    #[track_caller]
    pub fn works_unjailed(&self, script: &str) -> Finished {
        let unjailed = self.unjailed(script).finish();
        let lacking = ["ENOSYS", "EOPNOTSUPP", "ENOTTY", "EAFNOSUPPORT"];
        if let Some(error) = lacking.iter().find(|error| unjailed.stderr.contains(**error)) {
            skip(format!("this host answers {error} without a jail"));
        }
        unjailed.succeeded();
        unjailed
    }

    /// The metadata of everything that the jail may not change.
    pub fn outside_state(&self) -> BTreeMap<PathBuf, String> {
        let ignored = [&self.package, &self.path("tmp"), &self.path("project/node_modules/.bin")];
        let mut state = BTreeMap::new();
        let mut pending = vec![self.root.clone()];
        while let Some(path) = pending.pop() {
            let metadata = path.symlink_metadata().unwrap();
            if metadata.is_dir() {
                let entries = fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path());
                pending.extend(entries.filter(|entry| !ignored.contains(&entry)));
            }
            state.insert(path, fingerprint(&metadata));
        }
        state
    }
}

/// The change time moves with every change of content, owner, xattrs or inode flags.
#[cfg(unix)]
fn fingerprint(file: &fs::Metadata) -> String {
    use std::os::unix::fs::MetadataExt;
    format!("{:o} {} {}.{}", file.mode(), file.len(), file.ctime(), file.ctime_nsec())
}

#[cfg(not(unix))]
fn fingerprint(file: &fs::Metadata) -> String {
    format!("{} {:?}", file.len(), file.modified())
}
