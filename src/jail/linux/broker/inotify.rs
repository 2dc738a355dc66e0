//! Landlock does not cover inotify, which would show the names in any folder as they are used.
//! The broker makes each instance, and adds only watches on what may be read.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::fcntl::readlinkat;

use super::call::Call;
use super::listener::Reply;
use super::view::own_path;
use super::{Answer, Broker};
use crate::jail::DenialKind;
use crate::jail::linux::sys;

/// The kernel allows a user 128 in all.
const MOST_INSTANCES: usize = 64;

struct Instance {
    process: i32,
    number: RawFd,
    own: OwnedFd,
}

#[derive(Default)]
pub struct Instances(Vec<Instance>);

impl Broker {
    pub fn new_inotify(&mut self, call: &Call) -> Answer {
        let proc = &self.view.jail_proc;
        self.inotify.0.retain(|Instance { process, number, .. }| {
            readlinkat(proc, format!("{process}/fd/{number}").as_str())
                .is_ok_and(|kind| kind == "anon_inode:inotify")
        });
        if self.inotify.0.len() >= MOST_INSTANCES {
            return Err(Errno::EMFILE);
        }
        let flags = if call.name == "inotify_init1" { call.int(0) } else { 0 };
        // SAFETY: takes no pointers, and returns a new descriptor.
        let own = unsafe { sys::new_fd(libc::inotify_init1(flags | libc::IN_CLOEXEC).into()) }?;
        let (process, _) = self.view.identity(call)?;
        let number = call.ticket.install(own.as_fd(), None, flags & libc::IN_CLOEXEC != 0)?;
        self.inotify.0.push(Instance { process, number, own });
        Ok(Reply::Value(number.into()))
    }

    pub fn add_watch(&self, call: &Call) -> Answer {
        let (caller, _) = self.view.identity(call)?;
        // A forked child uses its parent's instance under the same number.
        let same_number = self.inotify.0.iter().filter(|instance| instance.number == call.int(0));
        let instance =
            same_number.max_by_key(|instance| instance.process == caller).ok_or(Errno::EINVAL)?;
        let mask = call.int(2) as u32;
        let file = self.view.find(call, &call.path(1)?, mask & libc::IN_DONT_FOLLOW == 0)?;
        let path = self.view.path_of(&file)?;
        if !self.may_read(&file, &path) {
            return Err(self.deny(DenialKind::Read, path, Errno::EACCES));
        }
        let path = CString::new(own_path(&file)).map_err(|_| Errno::EINVAL)?;
        // SAFETY: `path` is a C string.
        let watch = unsafe {
            libc::inotify_add_watch(
                instance.own.as_raw_fd(),
                path.as_ptr(),
                mask & !libc::IN_DONT_FOLLOW,
            )
        };
        Errno::result(watch).map(|watch| Reply::Value(watch.into()))
    }
}
