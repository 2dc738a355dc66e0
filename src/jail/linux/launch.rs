//! The command's process, from its fork to its `execve`: it confines itself.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use nix::errno::Errno;

use super::channel::{Channel, Event};
use super::host::BrokerKind;
use super::plan::Plan;
use super::{landlock, seccomp, sys};
use crate::jail::unix::resources;

/// Returns only if the program was not started.
pub fn run(plan: &Plan, channel: &Channel, gate: &OwnedFd) -> i32 {
    let failure = match confine(plan).map(|()| seccomp::install(plan)) {
        Ok(Ok(listener)) => {
            channel.send_with(&Event::Confined, listener.as_ref().map(AsFd::as_fd));
            drop(listener);
            let mut command = prepare(plan);
            if nix::unistd::read(gate, &mut [0]) != Ok(1) {
                return 1;
            }
            Event::NotStarted(command.exec().raw_os_error().unwrap_or(libc::EINVAL))
        }
        Ok(Err(Errno::EBUSY)) if plan.host.broker == BrokerKind::Own => {
            Event::NoBroker("another program already supervises this one's system calls".into())
        }
        Ok(Err(error)) if plan.host.broker == BrokerKind::Own => {
            Event::NoBroker(format!("seccomp notifications: {}", error.desc()))
        }
        Ok(Err(error)) => Event::SetupFailed(format!(
            "cannot install a seccomp filter ({}); use a kernel built with CONFIG_SECCOMP_FILTER",
            error.desc()
        )),
        Err(error) => Event::SetupFailed(format!("{error:#}")),
    };
    channel.send(&failure);
    1
}

fn confine(plan: &Plan) -> Result<()> {
    nix::sys::prctl::set_no_new_privs().context("cannot give up new privileges")?;
    landlock::restrict(plan)?;
    let cwd = &plan.job.profile.cwd;
    nix::unistd::chdir(cwd).with_context(|| {
        format!(
            "cannot enter {}; a jail has no privileges, so run it as the folder's owner",
            cwd.display()
        )
    })?;
    sys::close_on_exec_from(3)
        .context("cannot close inherited descriptors; use Linux 5.19 or later")?;
    plan.jobserver.keep_open().context("cannot keep the make jobserver open")
}

fn prepare(plan: &Plan) -> Command {
    let mut command = Command::new(plan.job.program);
    let env = plan.job.profile.env_with_home(plan.home.path(), &plan.home.tmp());
    command.args(plan.job.arguments).env_clear().envs(env);
    let (signals, settings) = (plan.job.stage.signals, plan.job.profile.settings);
    // SAFETY: `exec` does not fork, so the closure runs as ordinary code in this process.
    unsafe {
        command
            .pre_exec(move || Ok(resources::restrict(&settings).and_then(|()| signals.restore())?))
    };
    command
}
