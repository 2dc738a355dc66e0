//! Nothing outlives a jail, however it ends.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{env, fs, thread};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use crate::fixture::Fixture;
use crate::process::{Run, Running, wait_until};
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_layer(daemon_ends_with_the_command);
    suite.each_layer(daemon_ends_when_buildjail_is_killed);
    suite.each_layer(daemon_ends_when_the_process_group_is_killed);
    suite.each_layer(daemon_ends_when_buildjails_child_is_killed);
    suite.each_layer(many_runs_some_killed_leave_nothing);
}

/// Starts an orphan in a session of its own, and prints `ready PID` once it runs.
const DAEMON: &str = "rm -f up; mkfifo up; (setsid probe idle $ROOT > up 2>&1 &); head -n 1 up";

/// The command lines of the live processes that name this fixture.
fn survivors(f: &Fixture) -> Vec<String> {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let lines = processes.filter_map(|entry| fs::read_to_string(entry.path().join("cmdline")).ok());
    lines.filter(|line| line.contains(f.root.to_str().unwrap())).collect()
}

fn daemon_ends_with_the_command(f: &Fixture) {
    f.jailed(DAEMON).succeeds();
    assert_eq!(survivors(f), [""; 0]);

    let pid = f.unjailed(DAEMON).succeeds().trim_start_matches("ready ").parse().unwrap();
    let left = survivors(f);
    kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
    assert_eq!(left.len(), 1);
}

fn jail_with_daemon(f: &Fixture) -> Running {
    let jail = f.jailed(&format!("{DAEMON}; probe idle $ROOT")).process_group(0).start().ready();
    assert!(survivors(f).iter().any(|line| line.starts_with("probe\0idle")));
    jail
}

fn daemon_ends_when_buildjail_is_killed(f: &Fixture) {
    let jail = jail_with_daemon(f);
    kill(jail.pid(), Signal::SIGKILL).unwrap();
    wait_until("the jail is empty", || survivors(f).is_empty());
}

fn daemon_ends_when_the_process_group_is_killed(f: &Fixture) {
    let jail = jail_with_daemon(f);
    killpg(jail.pid(), Signal::SIGKILL).unwrap();
    wait_until("the jail is empty", || survivors(f).is_empty());
}

/// Whichever of buildjail's processes holds the broker, the jail must not go on without it.
fn daemon_ends_when_buildjails_child_is_killed(f: &Fixture) {
    let jail = jail_with_daemon(f);
    let is_child = |pid: &i32| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{}\n", jail.pid()))
    };
    let names = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.file_name());
    let child = names.filter_map(|name| name.to_str()?.parse().ok()).find(is_child).unwrap();
    kill(Pid::from_raw(child), Signal::SIGKILL).unwrap();
    wait_until("the jail is empty", || survivors(f).is_empty());
    assert!(!jail.finish().status.success());
}

fn many_runs_some_killed_leave_nothing(f: &Fixture) {
    let runs = env::var("BUILDJAIL_TEST_RUNS").map_or(96, |runs| runs.parse().unwrap());
    let next = AtomicUsize::new(0);
    thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| {
                let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                numbers.take_while(|&number| number < runs).for_each(|number| one_run(f, number));
            });
        }
    });
    wait_until("every jail is empty", || survivors(f).is_empty());
    f.jailed("true").succeeds();
    assert!(f.jail_homes().is_empty(), "{:?}", f.jail_homes());
    let mounts = fs::read_to_string("/proc/self/mountinfo").unwrap();
    assert!(!mounts.contains(f.root.to_str().unwrap()), "{mounts}");
}

fn one_run(f: &Fixture, number: usize) {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let script = "setsid probe idle $ROOT & echo x > $HOME/file; chmod 400 $HOME/file";
    let mut jail = f.jailed(script).start();
    let is_killed = random.u8(..3) == 0;
    if is_killed {
        // From microseconds to a quarter of a second, to hit start-up, the run and clean-up.
        let scale = random.u32(4..=18);
        thread::sleep(Duration::from_micros(random.u64(..1 << scale)));
        jail.child.kill().unwrap();
    }
    let end = jail.finish();
    let died_of_it = is_killed && end.status.signal() == Some(libc::SIGKILL);
    assert!(end.status.success() || died_of_it, "run {number}: {end}");
}
