//! Running commands with a deadline, so that a hang is a failure with a name.

use std::fmt;
use std::io::Read;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Long enough for an emulated processor on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(1) + start.elapsed() / 20);
    }
}

pub trait Run {
    fn start(&mut self) -> Running;

    #[track_caller]
    fn finish(&mut self) -> Finished {
        self.start().finish()
    }

    /// Returns the standard output, trimmed.
    #[track_caller]
    fn succeeds(&mut self) -> String {
        self.finish().succeeded()
    }
}

impl Run for Command {
    fn start(&mut self) -> Running {
        self.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = self.spawn().unwrap_or_else(|error| panic!("{self:?}: {error}"));
        let stdout = Capture::of(child.stdout.take().unwrap());
        let stderr = Capture::of(child.stderr.take().unwrap());
        Running { child, stdout, stderr }
    }
}

/// What a stream has delivered so far.
pub struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Capture {
    pub fn of(mut stream: impl Read + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let sink = Arc::clone(&bytes);
        let reader = thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = stream.read(&mut buffer) {
                sink.lock().unwrap().extend_from_slice(&buffer[..count]);
            }
        });
        Self { bytes, reader }
    }

    pub fn text(&self) -> String {
        unfolded(&self.raw_text())
    }

    fn raw_text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).into_owned()
    }

    pub fn is_closed(&self) -> bool {
        self.reader.is_finished()
    }

    /// Waits for `text`, and says whether it came before the end of the stream.
    #[track_caller]
    pub fn delivers(&self, text: &str) -> bool {
        wait_until(&format!("{text:?} is printed"), || {
            self.is_closed() || self.text().contains(text)
        });
        self.text().contains(text)
    }
}

/// A child that is killed when the test ends.
pub struct Running {
    pub child: Child,
    pub stdout: Capture,
    pub stderr: Capture,
}

impl Running {
    /// Waits until the command has printed `ready`.
    #[track_caller]
    pub fn ready(self) -> Self {
        assert!(self.stdout.delivers("ready"), "never got ready: {}", self.finish());
        self
    }

    #[cfg(unix)]
    pub fn pid(&self) -> nix::unistd::Pid {
        nix::unistd::Pid::from_raw(self.child.id() as i32)
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        wait_until("the command ends", || self.child.try_wait().unwrap().is_some());
        wait_until("its output closes", || self.stdout.is_closed() && self.stderr.is_closed());
        let status = self.child.wait().unwrap();
        let folded_stderr = self.stderr.raw_text();
        Finished { status, stdout: self.stdout.text(), stderr: self.stderr.text(), folded_stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    /// With each of buildjail's folded lines joined again.
    pub stderr: String,
    pub folded_stderr: String,
}

/// Where a line is folded depends on the length of the paths in it. A manager may put words in front.
pub fn unfolded(text: &str) -> String {
    static FOLD: std::sync::LazyLock<regex_lite::Regex> = std::sync::LazyLock::new(|| {
        regex_lite::Regex::new(r"(\x1b\[0m)?\r?\n[^\n]*?buildjail: (\x1b\[[0-9;]*m)?    ").unwrap()
    });
    match text.contains("buildjail: ") {
        true => FOLD.replace_all(text, " ").into_owned(),
        false => text.into(),
    }
}

impl Finished {
    /// Returns the standard output, trimmed.
    #[track_caller]
    pub fn succeeded(&self) -> String {
        assert!(self.status.success(), "expected success, got {self}");
        self.stdout.trim().into()
    }

    /// The command itself ran and failed; a jail that did not start proves nothing.
    #[track_caller]
    pub fn was_denied(&self) {
        assert!(matches!(self.status.code(), Some(1 | 2)), "expected a denial, got {self}");
    }

    /// buildjail ended with `status` and a message of its own that mentions `cause`.
    #[track_caller]
    pub fn was_refused(&self, status: i32, cause: &str) {
        assert_eq!(self.status.code(), Some(status), "{self}");
        assert!(self.stderr.starts_with("buildjail:"), "{self}");
        assert!(self.stderr.contains(cause), "expected a mention of {cause:?}, got {self}");
        assert_eq!(self.stdout, "");
    }
}

impl fmt::Display for Finished {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}, stdout {:?}, stderr {:?}", self.status, self.stdout, self.stderr)
    }
}

/// Both ends are close-on-exec from the start, or another test's child would hold them open.
#[cfg(unix)]
pub fn open_pty() -> (std::fs::File, std::fs::File) {
    use nix::fcntl::OFlag;
    use std::os::unix::fs::OpenOptionsExt;
    let master =
        nix::pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    nix::pty::grantpt(&master).and_then(|()| nix::pty::unlockpt(&master)).unwrap();
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let turn = ONE_AT_A_TIME.lock();
    // SAFETY: nothing else in this program uses the call's static buffer.
    let path = unsafe { nix::pty::ptsname(&master) }.unwrap();
    drop(turn);
    let device =
        std::fs::File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(path);
    (std::os::fd::OwnedFd::from(master).into(), device.unwrap())
}
