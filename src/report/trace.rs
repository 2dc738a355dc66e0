//! Where `--trace` prints each denial.

use std::fs::File;
use std::io::Write;

use super::style::{Tone, say_in};

/// A longer write to a pipe may be mixed with another script's.
const LONGEST_WRITE: usize = if cfg!(target_os = "linux") { 4096 } else { 512 };

pub enum Trace {
    Off,
    Stderr,
    /// Managers hide a script's stderr, so the lines go through a pipe to `wrap`.
    Pipe {
        pipe: File,
        script: String,
    },
}

impl Trace {
    pub fn to_stderr(is_on: bool) -> Self {
        if is_on { Self::Stderr } else { Self::Off }
    }

    pub fn is_on(&self) -> bool {
        !matches!(self, Self::Off)
    }

    pub fn print(&self, tone: Tone, line: &str) {
        match self {
            Self::Off => {}
            Self::Stderr => say_in(tone, line),
            Self::Pipe { pipe, script } => {
                let _ = (&*pipe).write_all(&record(tone, format!("{script}: {line}")));
            }
        }
    }
}

/// One line of JSON that fits one write.
fn record(tone: Tone, mut line: String) -> Vec<u8> {
    loop {
        let mut record = serde_json::to_vec(&(tone, &line)).unwrap_or_default();
        record.push(b'\n');
        if record.len() <= LONGEST_WRITE {
            return record;
        }
        line = line.chars().take(line.chars().count() * 3 / 4).chain("...".chars()).collect();
    }
}

#[cfg(unix)]
pub use pipe::Printer;

#[cfg(unix)]
mod pipe {
    use std::fs::File;
    use std::io::{BufRead, BufReader, Write};
    use std::path::Path;
    use std::thread::JoinHandle;

    use anyhow::{Context, Result};
    use nix::sys::stat::Mode;
    use rustix::fs::{OFlags, fcntl_setfl};

    use super::{Tone, Trace, say_in};

    const PIPE: &str = "trace";

    impl Trace {
        /// Off unless a [`Printer`] is reading in that session.
        pub fn to_wrap(session_folder: &Path, script: &str) -> Self {
            let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
            match rustix::fs::open(session_folder.join(PIPE), flags, rustix::fs::Mode::empty()) {
                // From here on a full pipe makes the script wait, and loses no line.
                Ok(pipe) if fcntl_setfl(&pipe, OFlags::empty()).is_ok() => {
                    Self::Pipe { pipe: pipe.into(), script: script.into() }
                }
                _ => Self::Off,
            }
        }
    }

    /// Prints what the hooks of a session trace, until it is dropped.
    pub struct Printer {
        pipe: File,
        thread: Option<JoinHandle<()>>,
    }

    impl Printer {
        pub fn start(session_folder: &Path) -> Result<Self> {
            let start = || -> Result<Self> {
                let path = session_folder.join(PIPE);
                nix::unistd::mkfifo(&path, Mode::S_IRUSR | Mode::S_IWUSR)?;
                let pipe = File::options().read(true).write(true).open(path)?;
                let lines = BufReader::new(pipe.try_clone()?).split(b'\n').map_while(Result::ok);
                let thread = std::thread::Builder::new().spawn(|| {
                    for line in lines.take_while(|line| !line.is_empty()) {
                        if let Ok((tone, text)) = serde_json::from_slice::<(Tone, String)>(&line) {
                            say_in(tone, &text);
                        }
                    }
                })?;
                Ok(Self { pipe, thread: Some(thread) })
            };
            start().context("cannot make the pipe for --trace in buildjail's session folder")
        }
    }

    impl Drop for Printer {
        fn drop(&mut self) {
            // An empty line ends the thread, after all that came before it.
            if self.pipe.write_all(b"\n").is_ok() {
                self.thread.take().map(JoinHandle::join);
            }
        }
    }
}

#[cfg(test)]
#[test]
fn a_long_line_is_cut_to_one_write() {
    let record = record(Tone::Plain, "\u{1}é\n".repeat(5000));
    assert!(record.len() <= LONGEST_WRITE);
    let (_, line): (Tone, String) = serde_json::from_slice(&record).unwrap();
    assert!(line.starts_with("\u{1}é\n") && line.ends_with("..."));
}
