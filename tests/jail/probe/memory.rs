//! Holds shared memory that the holder's own figures in `/proc` do not show.

use std::io;
use std::ptr::null_mut;

use libc::*;
use nix::errno::Errno;

const STEP: usize = 1 << 20;

/// Makes `reserved` megabytes of one `kind`, fills the first `filled`, and waits for its input to end.
pub fn hold(kind: &str, reserved: usize, filled: usize) -> io::Result<()> {
    let size = reserved * STEP;
    // SAFETY: the names are C strings, and only the new mapping is written, within its size.
    unsafe {
        let map = |flags, fd| {
            let flags = MAP_SHARED | MAP_NORESERVE | flags;
            Errno::result(mmap(null_mut(), size, PROT_READ | PROT_WRITE, flags, fd, 0))
        };
        let map_and_close = |fd| {
            Errno::result(ftruncate(Errno::result(fd)?, size as off_t))?;
            map(0, fd).inspect(|_| _ = close(fd))
        };
        let start = match kind {
            "anonymous" => map(MAP_ANONYMOUS, -1)?,
            "memfd" => map_and_close(memfd_create(c"held".as_ptr(), 0))?,
            "named" | "unlinked" => {
                map_and_close(shm_open(c"/held".as_ptr(), O_RDWR | O_CREAT, 0o600))?
            }
            "segment" => {
                let segment = Errno::result(shmget(IPC_PRIVATE, size, 0o600 | SHM_NORESERVE))?;
                Errno::result(shmat(segment, null_mut(), 0))?
            }
            _ => panic!("unknown kind {kind}"),
        };
        if kind == "unlinked" {
            Errno::result(shm_unlink(c"/held".as_ptr()))?;
        }
        for step in (0..filled).map(|step| start.add(step * STEP)) {
            step.write_bytes(1, STEP);
            // The pages stay in the object, as when a worker fills them and exits.
            if kind != "unlinked" {
                Errno::result(madvise(step, STEP, MADV_DONTNEED))?;
            }
        }
        if matches!(kind, "named" | "segment") {
            Errno::result(munmap(start, size))?;
        }
    }
    println!("ready");
    io::read_to_string(io::stdin()).map(drop)
}
