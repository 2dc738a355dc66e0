//! With a limit on output, the command writes to pipes and buildjail passes on what fits.
#![forbid(unsafe_code)]

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsFd;

use nix::sys::stat::fstat;
use nix::unistd::{dup2_stderr, dup2_stdout};

use crate::jail::output::Stream;
use crate::store::cursor::id_of;

/// One pipe if stdout and stderr are the same file, which keeps their order; otherwise two.
pub struct Pipes(Vec<(PipeReader, PipeWriter, File)>);

impl Pipes {
    pub fn new() -> io::Result<Self> {
        let mut streams = vec![
            io::stdout().as_fd().try_clone_to_owned()?,
            io::stderr().as_fd().try_clone_to_owned()?,
        ];
        streams.dedup_by_key(|stream| fstat(&*stream).map(|status| id_of(&status)));
        let with_pipe =
            |stream| io::pipe().map(|(reader, writer)| (reader, writer, File::from(stream)));
        streams.into_iter().map(with_pipe).collect::<io::Result<_>>().map(Self)
    }

    /// Points stdout and stderr at the pipes. Call this in the process that starts the command.
    pub fn redirect(&self) -> nix::Result<()> {
        self.0.first().map(|(_, writer, _)| dup2_stdout(writer)).transpose()?;
        self.0.last().map(|(_, writer, _)| dup2_stderr(writer)).transpose().map(drop)
    }

    /// Closes the writing ends, and returns the reading ends for the supervisor.
    pub fn into_streams(self) -> Vec<Stream> {
        self.0
            .into_iter()
            .map(|(reader, _, destination)| Stream { source: Box::new(reader), destination })
            .collect()
    }
}
