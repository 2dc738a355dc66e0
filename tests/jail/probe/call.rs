//! `probe call NAME ARG...`: one raw system call. The result is printed.
//!
//! | argument | passed as |
//! |---|---|
//! | `7`, `-1`, `0x1f`, `0o600`, `AT_FDCWD` | that number |
//! | `fd:PATH`, `opath:PATH` | a read-only or `O_PATH` descriptor |
//! | `procfd:PATH` | the string `/proc/self/fd/N` for an `O_PATH` descriptor |
//! | `pidfd:PID` | a process descriptor |
//! | `tcp:FAMILY` | a new socket |
//! | `words:A,B` | a pointer to these arguments, 64 bits each, followed by zeros |
//! | `endless` | a pointer to a megabyte with no NUL in it |
//! | anything else | a C string |

use std::ffi::CString;
use std::io;

use nix::errno::Errno;
use syscalls::Sysno;

pub fn call(name: &str, arguments: &[&str]) -> io::Result<i64> {
    let number = match name {
        "setxattrat" => 463,
        "removexattrat" => 466,
        "file_setattr" => 469,
        // This architecture may lack an old call such as `chmod`.
        _ => integer(name)
            .or(name.parse::<Sysno>().ok().map(|known| known.id().into()))
            .ok_or(Errno::ENOSYS)?,
    };
    let mut values = [0; 6];
    for (value, text) in values.iter_mut().zip(arguments) {
        *value = argument(text);
    }
    let [a, b, c, d, e, f] = values;
    // SAFETY: pointers lead to leaked memory that Rust never reads again, or are invalid on
    // purpose, which the kernel answers with EFAULT.
    Ok(Errno::result(unsafe { libc::syscall(number, a, b, c, d, e, f) })?)
}

fn argument(text: &str) -> i64 {
    match text.split_once(':') {
        Some(("fd", path)) => open(path, libc::O_RDONLY),
        Some(("opath", path)) => open(path, libc::O_PATH),
        Some(("procfd", path)) => argument(&format!("/proc/self/fd/{}", open(path, libc::O_PATH))),
        // Not getting hold of the process is as good as not being able to use the handle.
        Some(("pidfd", pid)) => call("pidfd_open", &[pid]).unwrap_or(-1),
        Some(("tcp", family)) => call("socket", &[family, "1"]).unwrap_or_else(|_| unsupported()),
        Some(("words", list)) => {
            let words: Vec<i64> = list.split(',').map(argument).chain([0; 64]).collect();
            words.leak().as_mut_ptr() as i64
        }
        _ if text == "endless" => vec![b'a'; 1 << 20].leak().as_ptr() as i64,
        _ => integer(text).unwrap_or_else(|| CString::new(text).unwrap().into_raw() as i64),
    }
}

fn unsupported() -> ! {
    eprintln!("EAFNOSUPPORT");
    std::process::exit(1)
}

fn open(path: &str, flags: i32) -> i64 {
    call("openat", &["AT_FDCWD", path, &flags.to_string()]).expect(path)
}

fn integer(text: &str) -> Option<i64> {
    match (text, text.split_at_checked(2)) {
        ("AT_FDCWD", _) => Some(libc::AT_FDCWD.into()),
        ("AT_EMPTY_PATH", _) => Some(libc::AT_EMPTY_PATH.into()),
        ("AT_SYMLINK_NOFOLLOW", _) => Some(libc::AT_SYMLINK_NOFOLLOW.into()),
        (_, Some(("0x", digits))) => i64::from_str_radix(digits, 16).ok(),
        (_, Some(("0o", digits))) => i64::from_str_radix(digits, 8).ok(),
        _ => text.parse().ok(),
    }
}

/// Enters the kernel the way that a 32-bit program does.
#[cfg(target_arch = "x86_64")]
pub fn i386_getpid() -> io::Result<()> {
    let mut result: i32 = 20;
    // SAFETY: getpid touches no memory, and the registers that this entry clears are declared.
    unsafe {
        std::arch::asm!("int 0x80", inout("eax") result,
            out("r8") _, out("r9") _, out("r10") _, out("r11") _);
    }
    if result < 0 { Err(io::Error::from_raw_os_error(-result)) } else { Ok(()) }
}
