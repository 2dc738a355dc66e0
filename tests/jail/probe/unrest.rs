//! Calls made while something else moves: links, memory, signals, the caller's own life.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::time::Duration;
use std::{io, thread};

use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{SockaddrIn, connect};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::ForkResult;

use super::call::call;
use super::interrupts::{SIGNALS, count};

const ROUNDS: usize = 2000;

fn chmod(path: &str) -> io::Result<()> {
    fs::set_permissions(path, Permissions::from_mode(0o777))
}

/// Repeats `attempt` while another thread points its target at each of two files in turn.
fn race(targets: [&str; 2], aim: impl Fn(&str) + Sync, attempt: impl Fn() -> bool + Send) {
    aim(targets[0]);
    thread::scope(|scope| {
        let attempts = scope.spawn(move || (0..ROUNDS).filter(|_| attempt()).count());
        for target in targets.iter().cycle().take_while(|_| !attempts.is_finished()) {
            aim(target);
        }
        println!("{}", attempts.join().unwrap());
    });
}

pub fn swap_and_chmod(inside: &str, outside: &str) -> io::Result<()> {
    let aim = |target: &str| {
        symlink(target, "next").unwrap();
        fs::rename("next", "link").unwrap();
    };
    race([inside, outside], aim, || chmod("link").is_ok());
    Ok(())
}

/// Uses one descriptor number for both files, with no brokered call in between.
pub fn chmod_in_turn(first: &str, second: &str) -> io::Result<()> {
    let [first, second] = [first, second].map(|path| File::open(path).unwrap());
    first.set_permissions(Permissions::from_mode(0o777)).unwrap();
    let mut number = first.into();
    nix::unistd::dup2(second, &mut number).unwrap();
    File::from(number).set_permissions(Permissions::from_mode(0o777))
}

pub fn rewrite_and_chmod(inside: &str, outside: &str) -> io::Result<()> {
    let path = [const { AtomicU8::new(0) }; 256];
    let aim = |target: &str| {
        for (slot, byte) in path.iter().zip(target.bytes().chain([0])) {
            slot.store(byte, SeqCst);
        }
    };
    let address = (path.as_ptr() as usize).to_string();
    race([inside, outside], aim, || call("fchmodat", &["AT_FDCWD", &address, "0o777"]).is_ok());
    Ok(())
}

/// Raw calls, because the standard library would retry after EINTR.
pub fn under_timer(path: &str) -> io::Result<()> {
    count(Signal::SIGALRM);
    call("setitimer", &["0", "words:0,1000,0,1000"]).unwrap();
    while SIGNALS.load(SeqCst) < 500 {
        call("fchmodat", &["AT_FDCWD", path, "0o600"]).inspect_err(|_| eprintln!("chmod"))?;
        let fd = call("openat", &["AT_FDCWD", path, "0"]).inspect_err(|_| eprintln!("open"))?;
        nix::unistd::close(fd as i32)?;
    }
    Ok(())
}

/// Kills children while they wait for answers, then asks for one itself.
pub fn die_in_calls(path: &str) -> io::Result<()> {
    for round in 0..50 {
        // SAFETY: this process has one thread.
        let ForkResult::Parent { child } = unsafe { nix::unistd::fork() }? else {
            loop {
                let _ = (chmod(path), File::open(path));
            }
        };
        thread::sleep(Duration::from_micros(40 * round));
        kill(child, Signal::SIGKILL)?;
        waitpid(child, None)?;
    }
    chmod(path)
}

/// Opens a file from the end of a line of so many descendants.
pub fn open_from_depth(depth: u32, path: &str) -> io::Result<()> {
    for _ in 0..depth {
        // SAFETY: this process has one thread.
        if let ForkResult::Parent { child } = unsafe { nix::unistd::fork() }.unwrap() {
            let WaitStatus::Exited(_, code) = waitpid(child, None).unwrap() else { panic!() };
            std::process::exit(code);
        }
    }
    File::open(path).map(drop)
}

pub fn connect_interruptibly(address: &str) -> io::Result<()> {
    count(Signal::SIGALRM);
    call("setitimer", &["0", "words:0,200000,0,200000"]).unwrap();
    let address: SockaddrIn = address.parse().unwrap();
    Ok(connect(call("socket", &["2", "1"])? as i32, &address)?)
}
