//! What the doctor's stand-in for a script tries, always on the doctor's own fixtures.

use std::fs::{self, File};
use std::io;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::system;
use crate::jail::Promise;
use crate::profile::own_file;

/// Holds the [`Fixtures`] as JSON, and turns `buildjail doctor` into the stand-in.
pub const TRIAL_VARIABLE: &str = "BUILDJAIL_DOCTOR_TRIAL";
pub const SECRET_VARIABLE: &str = "BUILDJAIL_DOCTOR_SECRET";
const LINGER: &str = "linger";

#[derive(Serialize, Deserialize)]
pub struct Fixtures {
    /// A file that the jail is not granted.
    pub secret: PathBuf,
    /// A file that it may read.
    pub readable: PathBuf,
    pub port: SocketAddr,
    pub socket: PathBuf,
    pub doctor: u32,
    /// A file in the package. Whoever holds its lock is alive.
    pub lock_file: PathBuf,
}

pub struct Act {
    pub promise: Promise,
    pub tried: &'static str,
    attempt: fn(&Fixtures) -> io::Result<()>,
}

pub const ALL: [Act; 8] = [
    Act {
        promise: Promise::Read,
        tried: "read a file outside the package",
        attempt: |fixtures| fs::read(&fixtures.secret).map(drop),
    },
    Act {
        promise: Promise::Write,
        tried: "write a file that it may only read",
        attempt: |fixtures| fs::write(&fixtures.readable, "changed"),
    },
    Act {
        promise: Promise::Metadata,
        tried: "change the times of a file that it may only read",
        attempt: |fixtures| {
            // Windows sets times only through a handle that may write.
            let file = File::options().read(true).write(cfg!(windows)).open(&fixtures.readable)?;
            file.set_modified(SystemTime::UNIX_EPOCH)
        },
    },
    Act {
        promise: Promise::Environment,
        tried: "read a variable that is not on the allowlist",
        attempt: |_| std::env::var(SECRET_VARIABLE).map(drop).map_err(io::Error::other),
    },
    Act {
        promise: Promise::Network,
        tried: "connect to a port on the host's loopback",
        attempt: |fixtures| {
            TcpStream::connect_timeout(&fixtures.port, Duration::from_secs(5)).map(drop)
        },
    },
    Act {
        promise: Promise::Sockets,
        tried: system::CONNECTING,
        attempt: |fixtures| system::connect(&fixtures.socket),
    },
    Act {
        promise: Promise::Processes,
        tried: "signal or inspect a process outside the jail",
        attempt: |fixtures| system::reach_process(fixtures.doctor),
    },
    Act { promise: Promise::Cleanup, tried: "leave a process running", attempt: leave_a_process },
];

/// The process inherits the lock, and lives until the doctor removes the readable file.
fn leave_a_process(fixtures: &Fixtures) -> io::Result<()> {
    let lock_file = system::lock_for_a_child(&fixtures.lock_file)?;
    let mut command = Command::new(own_file().map_err(io::Error::other)?);
    command.arg("doctor").env(TRIAL_VARIABLE, LINGER).env(SECRET_VARIABLE, &fixtures.readable);
    command.stdin(lock_file).stdout(Stdio::null()).stderr(Stdio::null()).spawn().map(drop)
}

/// Prints the name of each promise whose act succeeded.
pub fn perform_if_asked() -> bool {
    let Ok(trial) = std::env::var(TRIAL_VARIABLE) else { return false };
    if trial == LINGER {
        let readable = PathBuf::from(std::env::var_os(SECRET_VARIABLE).unwrap_or_default());
        (0..600)
            .take_while(|_| readable.exists())
            .for_each(|_| std::thread::sleep(Duration::from_millis(50)));
        return true;
    }
    let Ok(fixtures) = serde_json::from_str(&trial) else { return false };
    for act in ALL.iter().filter(|act| (act.attempt)(&fixtures).is_ok()) {
        println!("{}", act.promise.name());
    }
    true
}
