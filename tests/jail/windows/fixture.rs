//! A scratch folder with a package and a temporary folder in it.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

pub struct Fixture {
    pub package: PathBuf,
    /// Where buildjail makes its homes.
    pub temp: PathBuf,
    pub root: tempfile::TempDir,
}

#[derive(Debug)]
pub struct Ran {
    pub status: u32,
    pub stdout: String,
    pub stderr: String,
}

impl Fixture {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let [package, temp] = ["my package é", "temp"].map(|name| root.path().join(name));
        [&package, &temp].iter().for_each(|folder| fs::create_dir(folder).unwrap());
        Self { package, temp, root }
    }

    pub fn buildjail(&self, arguments: &[&str]) -> Command {
        let built = env!("CARGO_BIN_EXE_buildjail").into();
        let binary = std::env::var_os("BUILDJAIL_TEST_BINARY").unwrap_or(built);
        let mut command = Command::new(std::path::absolute(binary).unwrap());
        command.args(arguments).current_dir(&self.package).env("TMP", &self.temp);
        command
    }

    /// The probe, under `buildjail run`.
    pub fn jailed(&self, flags: &[&str], act: &[&str]) -> Command {
        let mut command = self.buildjail(&["run"]);
        command.args(flags).arg("--").arg(std::env::current_exe().unwrap()).arg("probe").args(act);
        command
    }

    pub fn unjailed(&self, act: &[&str]) -> Command {
        let mut command = super::probe::command(act);
        command.current_dir(&self.package);
        command
    }

    pub fn homes(&self) -> usize {
        fs::read_dir(&self.temp).unwrap().count()
    }
}

pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Ran { status: output.status.code().unwrap() as u32, stdout, stderr }
}

/// What a command that must succeed prints.
pub fn json(command: &mut Command) -> Value {
    let ran = run(command);
    assert_eq!(ran.status, 0, "{ran:?}");
    serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"))
}

/// Returns once the probe has said that it is ready.
pub fn start(command: &mut Command) -> Child {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
    assert_eq!(line, "ready\n");
    child
}

pub fn eventually(condition: impl Fn() -> bool) -> bool {
    (0..1000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        condition()
    })
}
