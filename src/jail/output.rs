//! Passes the command's output on, up to a limit.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use super::watchdog::Reached;
use crate::profile::Limit;

pub struct Stream {
    pub source: Box<dyn Read + Send>,
    pub destination: File,
}

#[derive(Default)]
pub struct Relay(Vec<JoinHandle<()>>);

impl Relay {
    pub fn start(streams: Vec<Stream>, limit: u64, reached: &Reached) -> io::Result<Self> {
        let written = Arc::new(AtomicU64::new(0));
        let start = |stream: Stream| {
            let (written, reached) = (written.clone(), reached.clone());
            std::thread::Builder::new().spawn(move || pass_on(stream, limit, &written, &reached))
        };
        streams.into_iter().map(start).collect::<io::Result<_>>().map(Self)
    }

    /// Waits for what is still in the pipes, once the jail has ended.
    pub fn finish(self) {
        self.0.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// If the destination closes, so does the source, and the command finds out as it would have.
fn pass_on(mut stream: Stream, limit: u64, written: &AtomicU64, reached: &Reached) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok(length @ 1..) = stream.source.read(&mut buffer) {
        let room = limit.saturating_sub(written.fetch_add(length as u64, Ordering::Relaxed));
        if length as u64 > room {
            reached.add(Limit::Output);
        }
        if write_patiently(&mut stream.destination, &buffer[..room.min(length as u64) as usize])
            .is_err()
        {
            return;
        }
    }
}

/// The caller may have made the stream non-blocking.
fn write_patiently(destination: &mut File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match destination.write(bytes) {
            Ok(length) => bytes = &bytes[length..],
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                std::thread::sleep(Duration::from_millis(1))
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
