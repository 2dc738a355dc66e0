//! The limits that the kernel keeps for each process, and the hermetic umask.

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::{Mode, umask};

use crate::profile::{Settings, hermetic};

/// For the command's process. A limit that is already lower stays.
pub fn restrict(settings: &Settings) -> nix::Result<()> {
    let limits = &settings.limits;
    // The supervisor adds up the whole tree's time; this is for the moments when it cannot look.
    let cpu = limits.cpu.map(|time| time.as_secs() + 2);
    let wanted = [
        (Resource::RLIMIT_CPU, cpu),
        (Resource::RLIMIT_NOFILE, limits.open_files),
        (Resource::RLIMIT_FSIZE, limits.file_size),
    ];
    for (resource, limit) in wanted {
        if let Some(limit) = limit {
            let limit = limit.min(getrlimit(resource)?.1);
            setrlimit(resource, limit, limit)?;
        }
    }
    if settings.hermetic {
        umask(Mode::from_bits_truncate(hermetic::UMASK as libc::mode_t));
    }
    Ok(())
}
