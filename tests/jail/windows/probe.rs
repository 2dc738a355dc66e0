//! What the test program does when it is started as `PROGRAM probe ACT`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, Stdio, exit};
use std::time::Duration;
use std::{env, hint, io, thread};

use serde_json::json;
use windows_sys::Win32::System::Console::{
    CTRL_C_EVENT, GenerateConsoleCtrlEvent, SetConsoleCtrlHandler,
};

use super::fixture::{eventually, start};

/// In the package. A lingering probe holds it open.
const PULSE: &str = "pulse";
/// In the package. A lingering probe ends when it appears.
pub const STOP: &str = "stop";
pub const INTERRUPTED: i32 = 42;

pub fn command(act: &[&str]) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.arg("probe").args(act);
    command
}

pub fn lingers_in(package: &Path) -> bool {
    let pulse = package.join(PULSE);
    assert!(pulse.exists(), "the probe never started");
    File::open(pulse).is_err()
}

pub fn act_if_asked() {
    let words: Vec<String> = env::args().skip(1).collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let ["probe", act @ ..] = &words[..] else { return };
    match act {
        ["arguments", rest @ ..] => println!("{}", json!(rest)),
        ["env"] => println!("{}", json!(env::vars().collect::<BTreeMap<_, _>>())),
        ["cwd"] => println!("{}", json!(env::current_dir().unwrap())),
        ["exit", code] => exit(code.parse::<u32>().unwrap() as i32),
        ["cat"] => drop(io::copy(&mut io::stdin(), &mut io::stdout())),
        ["litter"] => litter(),
        ["linger"] => linger(),
        ["abandon"] => drop(start(command(&["linger"]).stdin(Stdio::null()))),
        ["parent"] => drop(command(&["linger"]).status()),
        ["print", size] => print!("{}", "x".repeat(size.parse().unwrap())),
        ["allocate"] => drop(hint::black_box(vec![1_u8; 256 << 20])),
        ["spin"] => loop {
            hint::spin_loop()
        },
        ["interrupt"] => interrupt(),
        ["with-ctrl-c", program, rest @ ..] => {
            // SAFETY: no pointer is passed. This undoes an inherited "ignore Ctrl-C".
            unsafe { SetConsoleCtrlHandler(None, 0) };
            handle_ctrl_c(survive);
            exit(Command::new(program).args(rest).status().unwrap().code().unwrap())
        }
        _ => panic!("no such act: {act:?}"),
    }
    io::Write::flush(&mut io::stdout()).unwrap();
    exit(0)
}

fn litter() {
    for name in ["USERPROFILE", "APPDATA", "LOCALAPPDATA", "TEMP"] {
        let file = Path::new(&env::var_os(name).unwrap()).join("litter");
        fs::write(&file, name).unwrap();
        let mut permissions = file.metadata().unwrap().permissions();
        permissions.set_readonly(true);
        fs::set_permissions(file, permissions).unwrap();
    }
}

fn linger() {
    let _pulse = File::options().create(true).append(true).share_mode(0).open(PULSE).unwrap();
    println!("ready");
    (0..3).any(|_| eventually(|| Path::new(STOP).exists()));
}

/// Presses Ctrl-C on this console, and takes its time over ending.
fn interrupt() {
    extern "system" fn end_slowly(_event: u32) -> i32 {
        thread::sleep(Duration::from_millis(500));
        exit(INTERRUPTED)
    }
    handle_ctrl_c(end_slowly);
    // SAFETY: no pointer is passed.
    assert_ne!(unsafe { GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0) }, 0);
    thread::sleep(Duration::from_secs(20));
}

extern "system" fn survive(_event: u32) -> i32 {
    1
}

fn handle_ctrl_c(handler: extern "system" fn(u32) -> i32) {
    // SAFETY: the handler lives as long as the process.
    assert_ne!(unsafe { SetConsoleCtrlHandler(Some(handler), 1) }, 0);
}
