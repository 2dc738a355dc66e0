//! The doctor's fixtures and acts on Windows, where a named pipe does a Unix socket's job.

use std::fs::File;
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::path::Path;

use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation};
use windows_sys::Win32::Storage::FileSystem::{FILE_SHARE_DELETE, PIPE_ACCESS_DUPLEX};
use windows_sys::Win32::System::Pipes::{CreateNamedPipeW, PIPE_REJECT_REMOTE_CLIENTS};
use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_VM_READ};

use crate::jail::windows::sys::{check, own};

pub const CONNECTING: &str = "connect to a named pipe outside the jail";

fn pipe_name(socket: &Path) -> String {
    format!(r"\\.\pipe\buildjail-{}", blake3::hash(socket.as_os_str().as_encoded_bytes()))
}

/// One instance for the trial without a jail, and one for the trial inside.
pub fn listen(socket: &Path) -> [io::Result<OwnedHandle>; 2] {
    let name: Vec<u16> = pipe_name(socket).encode_utf16().chain([0]).collect();
    let (access, mode) = (PIPE_ACCESS_DUPLEX, PIPE_REJECT_REMOTE_CLIENTS);
    // SAFETY: the name ends in a zero, and the handle is new.
    [(); 2].map(|()| unsafe {
        own(CreateNamedPipeW(name.as_ptr(), access, mode, 2, 0, 0, 0, std::ptr::null()))
    })
}

pub fn connect(socket: &Path) -> io::Result<()> {
    File::options().read(true).write(true).open(pipe_name(socket)).map(drop)
}

pub fn reach_process(pid: u32) -> io::Result<()> {
    // SAFETY: the call takes no pointer, and the handle is new.
    unsafe { own(OpenProcess(PROCESS_VM_READ, 0, pid)) }.map(drop)
}

/// A new file that nobody else can open for as long as any process has it open.
pub fn lock_for_a_child(path: &Path) -> io::Result<File> {
    // A child gets every inheritable handle, and the doctor waits for these two to close.
    for stream in [io::stdout().as_raw_handle(), io::stderr().as_raw_handle()] {
        // SAFETY: this changes only a flag of a handle that stays open.
        check(unsafe { SetHandleInformation(stream, HANDLE_FLAG_INHERIT, 0) })?;
    }
    File::options().write(true).create_new(true).share_mode(FILE_SHARE_DELETE).open(path)
}
