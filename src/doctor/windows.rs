//! The doctor's fixtures and acts on Windows, where a named pipe does a Unix socket's job.

use std::fs::File;
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::OwnedHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::FILE_SHARE_DELETE;

use crate::jail::windows::sys;

pub const CONNECTING: &str = "connect to a named pipe outside the jail";

fn pipe_name(socket: &Path) -> String {
    format!(r"\\.\pipe\buildjail-{}", blake3::hash(socket.as_os_str().as_encoded_bytes()))
}

/// One instance for the trial without a jail, and one for the trial inside.
pub fn listen(socket: &Path) -> [io::Result<OwnedHandle>; 2] {
    [(); 2].map(|()| sys::create_named_pipe(&pipe_name(socket)))
}

pub fn connect(socket: &Path) -> io::Result<()> {
    File::options().read(true).write(true).open(pipe_name(socket)).map(drop)
}

pub fn reach_process(pid: u32) -> io::Result<()> {
    sys::open_process_memory(pid).map(drop)
}

/// A new file that nobody else can open for as long as any process has it open.
pub fn lock_for_a_child(path: &Path) -> io::Result<File> {
    // A child gets every inheritable handle, and the doctor waits for these two to close.
    sys::disable_inheritance(io::stdout())?;
    sys::disable_inheritance(io::stderr())?;
    File::options().write(true).create_new(true).share_mode(FILE_SHARE_DELETE).open(path)
}
