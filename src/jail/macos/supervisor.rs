//! Stands in for the running command: passes signals on, stops with it, and keeps the limits.

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, getpgid, getpgrp};

use super::inbox::Inbox;
use super::members::Members;
use super::meter::Meter;
use super::witness::Witness;
use super::{Ending, sys};
use crate::jail::Exit;
use crate::jail::unix::{signals, terminal::Terminal};
use crate::jail::watchdog::{Reached, Verdict, Watchdog};
use crate::profile::{Limit, Limits};

/// The end of a process that is not a child brings no signal.
const LOOK_DURING_GRACE: std::time::Duration = std::time::Duration::from_millis(20);

pub struct Supervisor {
    command: Pid,
    members: Members,
    limits: Limits,
    reached: Reached,
    witness: Witness,
    inbox: Inbox,
    asked_to_stop: bool,
    /// Once this is set, the command's number may be another process's.
    exit: Option<Exit>,
}

impl Supervisor {
    pub fn new(
        command: i32,
        members: Members,
        limits: Limits,
        reached: &Reached,
        witness: Witness,
    ) -> Result<Self> {
        Ok(Self {
            command: Pid::from_raw(command),
            members,
            limits,
            reached: reached.clone(),
            witness,
            inbox: Inbox::open().context("cannot watch signals")?,
            asked_to_stop: false,
            exit: None,
        })
    }

    pub fn supervise(mut self, terminal: Option<&Terminal>) -> Ending {
        let mut watchdog = Watchdog::start(self.limits, self.reached.clone());
        let (mut meter, mut is_in_grace) = (Meter::default(), false);
        loop {
            if let Some(signal) =
                self.look_at_command(WaitPidFlag::WNOHANG | WaitPidFlag::WUNTRACED)
            {
                self.stop_too(signal, terminal);
                // That may have used up a SIGCHLD, so the next wait must not be for one.
                signals::send(std::process::id() as i32, libc::SIGCHLD);
            }
            // After a timeout, the grace is for every process.
            if self.exit.is_some() && (!is_in_grace || self.processes().is_empty()) {
                break;
            }
            let patience = if is_in_grace { Some(LOOK_DURING_GRACE) } else { watchdog.patience() };
            self.inbox.wait(patience).into_iter().for_each(|signal| self.pass_on(signal));
            let sample = |pid| Some((pid, sys::sample(pid)?));
            let samples = || self.processes().into_iter().filter_map(sample).collect();
            match watchdog.check(|| meter.measure(samples())) {
                Some(Verdict::Terminate) => {
                    is_in_grace = true;
                    for pid in self.processes() {
                        signals::send(pid, libc::SIGTERM);
                        signals::send(pid, libc::SIGCONT);
                    }
                }
                Some(Verdict::Kill) => break,
                None => {}
            }
        }
        self.end()
    }

    fn processes(&self) -> Vec<i32> {
        self.members.list().unwrap_or_default()
    }

    fn end(mut self) -> Ending {
        if self.exit.is_none() {
            signals::send(self.command.as_raw(), libc::SIGKILL);
            self.look_at_command(WaitPidFlag::empty());
        }
        let exit = self.exit.unwrap_or(Exit::Signal(libc::SIGKILL));
        // Only the command's own end is seen; a shell passes a child's on as this status.
        if self.limits.file_size.is_some() && exit.status() == Exit::Signal(libc::SIGXFSZ).status()
        {
            self.reached.add(Limit::FileSize);
        }
        Ending { exit, has_emptied_the_jail: self.members.kill_all() }
    }

    /// Returns the signal that has stopped it, if one has.
    fn look_at_command(&mut self, flags: WaitPidFlag) -> Option<Signal> {
        if self.exit.is_some() {
            return None;
        }
        self.exit = Some(match waitpid(self.command, Some(flags)) {
            Ok(WaitStatus::Stopped(_, signal)) => return Some(signal),
            Ok(WaitStatus::Exited(_, code)) => Exit::Code(code),
            Ok(WaitStatus::Signaled(_, signal, _)) => Exit::Signal(signal as i32),
            Ok(_) => return None,
            Err(_) => Exit::Signal(libc::SIGKILL),
        });
        if let Members::Only(_) = self.members {
            self.members = Members::Unknown;
        }
        None
    }

    fn pass_on(&mut self, signal: u8) {
        let number = signal.into();
        if number == libc::SIGCHLD || self.exit.is_some() {
            return;
        }
        self.asked_to_stop |= matches!(number, libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU);
        if !self.witness.got(signal) || getpgid(Some(self.command)) != Ok(getpgrp()) {
            signals::send(self.command.as_raw(), number);
        }
    }

    /// A script that stops itself must not freeze its supervisor with nobody watching, nor its limits.
    fn stop_too(&mut self, signal: Signal, terminal: Option<&Terminal>) {
        // The same key press may be on its way to this process.
        let waiting = self.inbox.wait(Some(std::time::Duration::ZERO));
        waiting.into_iter().for_each(|signal| self.pass_on(signal));
        if std::mem::take(&mut self.asked_to_stop)
            || terminal.is_some_and(Terminal::has_job_control) && !self.limits.need_watching()
        {
            signals::raise_with_default_action(signal as i32);
            let _ = self.inbox.catch_all();
        }
    }
}
