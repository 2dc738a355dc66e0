//! macOS does not say whether a signal came from the terminal or went to a whole process group, in
//! which case the command has it already. An idle member of the group knows: it got one too.

use std::io::{self, Read, Write};
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};

use super::companion::Companion;

/// In case the witness has been stopped.
const PATIENCE: Duration = Duration::from_secs(1);
const EVERY_SIGNAL: u8 = 0;

pub struct Witness {
    companion: Companion,
    /// After one late answer, the next would be taken for the wrong question's.
    is_reliable: bool,
}

impl Witness {
    pub fn start() -> io::Result<Self> {
        let companion = Companion::start(|mut line| {
            let mut asked = [0];
            while line.read_exact(&mut asked).is_ok() {
                let is_meant = |signal: &Signal| [EVERY_SIGNAL, *signal as u8].contains(&asked[0]);
                let taken = Signal::iterator().filter(is_meant).filter(take_pending).count();
                let _ = line.write_all(&[taken as u8]);
            }
        })?;
        companion.line.set_read_timeout(Some(PATIENCE))?;
        Ok(Self { companion, is_reliable: true })
    }

    /// For signals that came before there was a command to get them too.
    pub fn forget_all(&mut self) {
        self.got(EVERY_SIGNAL);
    }

    /// Whether it got the signal since it was last asked.
    pub fn got(&mut self, signal: u8) -> bool {
        let (line, mut answer) = (&mut self.companion.line, [0]);
        self.is_reliable = self.is_reliable
            && line.write_all(&[signal]).and_then(|()| line.read_exact(&mut answer)).is_ok();
        answer[0] > 0
    }
}

fn take_pending(signal: &Signal) -> bool {
    let mut pending = *SigSet::empty().as_ref();
    // SAFETY: `pending` is an initialised set, which the first call fills and the second reads.
    let is_pending = unsafe {
        libc::sigpending(&mut pending) == 0 && libc::sigismember(&pending, *signal as i32) == 1
    };
    is_pending && SigSet::from(*signal).wait().is_ok()
}
