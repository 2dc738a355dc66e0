//! A FUSE file system that, like WSL's 9p, makes a new inode whenever a name is looked up afresh.
//! Every name in it is a folder, except `file`, which is empty.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

const LOOKUP: u32 = 1;
const FORGET: u32 = 2;
const GETATTR: u32 = 3;
const OPEN: u32 = 14;
const INIT: u32 = 26;
const BATCH_FORGET: u32 = 42;
const HEADER: usize = 40;
const AN_HOUR: u32 = 3600;

/// Runs `script` in a mount namespace that has the file system at `folder`.
pub fn run_with(folder: &str, script: &str) -> io::Result<()> {
    let none = None::<&str>;
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none)?;
    let device = File::options().read(true).write(true).open("/dev/fuse")?;
    let options =
        format!("fd={},rootmode=40000,user_id=0,group_id=0,allow_other", device.as_raw_fd());
    mount(Some("renumbering"), folder, Some("fuse"), MsFlags::empty(), Some(&*options))?;
    std::thread::spawn(move || serve(device));
    let status = Command::new("sh").args(["-ec", script]).status()?;
    status.success().then_some(()).ok_or(io::Error::other(status.to_string()))
}

fn serve(mut device: File) -> io::Result<()> {
    let mut modes = vec![0, libc::S_IFDIR];
    let mut request = vec![0; 1 << 17];
    loop {
        let length = device.read(&mut request)?;
        let word = |at: usize| u32::from_le_bytes(request[at..at + 4].try_into().unwrap());
        // The kernel's structures, in 32-bit words.
        let attributes =
            |node: u32, mode: u32| [&[node][..], &[0; 14], &[mode | 0o555, 1], &[0; 5]].concat();
        let (error, words) = match (word(4), word(16)) {
            (FORGET | BATCH_FORGET, _) => continue,
            (INIT, _) => (0, vec![7, 22, 0, 0, 0, 4096]),
            (LOOKUP, _) => {
                let is_file = &request[HEADER..length] == b"file\0";
                let (node, mode) =
                    (modes.len() as u32, if is_file { libc::S_IFREG } else { libc::S_IFDIR });
                modes.push(mode);
                (
                    0,
                    [vec![node, 0, 0, 0, AN_HOUR, 0, AN_HOUR, 0, 0, 0], attributes(node, mode)]
                        .concat(),
                )
            }
            (GETATTR, node) => {
                (0, [vec![AN_HOUR, 0, 0, 0], attributes(node, modes[node as usize])].concat())
            }
            (OPEN, _) => (0, vec![0; 4]),
            _ => (-libc::ENOSYS, vec![]),
        };
        let header = [16 + 4 * words.len() as u32, error as u32, word(8), word(12)];
        let reply: Vec<u8> = header.into_iter().chain(words).flat_map(u32::to_le_bytes).collect();
        // The caller may have been interrupted meanwhile.
        let _ = device.write_all(&reply);
    }
}
