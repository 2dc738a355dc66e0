//! Semaphores, shared memory, terminals and signal-driven input, through the C library.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
#[cfg(target_os = "linux")]
use std::os::fd::{AsRawFd, FromRawFd};
#[cfg(target_os = "linux")]
use std::os::unix::net::UnixStream;

use nix::errno::Errno;

#[cfg(target_os = "linux")]
use super::call::call;

pub fn semaphore(name: &str) -> io::Result<()> {
    let name = CString::new(name)?;
    // SAFETY: the name is a C string, and the semaphore is used only if it was opened.
    unsafe {
        let semaphore = libc::sem_open(name.as_ptr(), libc::O_CREAT | libc::O_EXCL, 0o600, 0);
        if semaphore == libc::SEM_FAILED {
            return Err(io::Error::last_os_error());
        }
        Errno::result(libc::sem_post(semaphore))?;
        Errno::result(libc::sem_trywait(semaphore))?;
        Errno::result(libc::sem_unlink(name.as_ptr()))?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
pub fn shared_memory(name: &str) -> io::Result<()> {
    let name = CString::new(name)?;
    // SAFETY: the name is a C string, and the new descriptor has no other owner.
    let open = |flags| unsafe {
        Errno::result(libc::shm_open(name.as_ptr(), flags, 0o600)).map(|fd| File::from_raw_fd(fd))
    };
    let mut first = open(libc::O_RDWR | libc::O_CREAT | libc::O_EXCL)?;
    first.set_len(6)?;
    first.write_all(b"shared")?;
    assert_eq!(io::read_to_string(open(libc::O_RDONLY)?)?, "shared");
    // SAFETY: the name is a C string.
    Errno::result(unsafe { libc::shm_unlink(name.as_ptr()) })?;
    Ok(())
}

pub fn pty() -> io::Result<()> {
    let pty = nix::pty::openpty(None, None)?;
    let by_name = File::options().write(true).open(nix::unistd::ttyname(&pty.slave)?);
    by_name?.write_all(b"x")?;
    let mut byte = [0];
    File::from(pty.master).read_exact(&mut byte)?;
    assert_eq!(&byte, b"x");
    Ok(())
}

pub fn type_on_stdin() -> io::Result<()> {
    // SAFETY: the request reads one byte.
    Errno::result(unsafe { libc::ioctl(0, libc::TIOCSTI as _, c"x".as_ptr()) })?;
    Ok(())
}

/// Has the kernel send SIGIO to `pid`.
#[cfg(target_os = "linux")]
pub fn signal_on_input(pid: &str) -> io::Result<()> {
    let (mut writer, reader) = UnixStream::pair()?;
    let fd = reader.as_raw_fd().to_string();
    call("fcntl", &[&fd, &libc::F_SETOWN.to_string(), pid])?;
    call("fcntl", &[&fd, &libc::F_SETFL.to_string(), &libc::O_ASYNC.to_string()])?;
    writer.write_all(b"x")
}

/// glibc makes this file in `/tmp`, whatever `TMPDIR` says.
pub fn tmpfile() -> io::Result<()> {
    // SAFETY: takes no arguments.
    if unsafe { libc::tmpfile() }.is_null() { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Reads a line from the terminal on stdout, while holding one of its own with the same number.
#[cfg(target_os = "linux")]
pub fn read_stdout() -> io::Result<()> {
    let number = libc::minor(nix::sys::stat::fstat(io::stdout())?.st_rdev);
    let _masters: Vec<_> = (0..=number).map(|_| File::open("/dev/ptmx").unwrap()).collect();
    let line = io::BufRead::lines(io::BufReader::new(File::open("/proc/self/fd/1")?)).next();
    line.unwrap().map(|line| println!("got {line}"))
}
