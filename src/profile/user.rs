//! Accounts, from `/etc/passwd` and `/etc/group` only: the name service can cost more than the whole jail.

#[cfg(unix)]
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    pub uid: u32,
    pub gid: u32,
}

const NAME: usize = 0;
const ID: usize = 2;
const GROUP: usize = 3;
#[cfg(unix)]
const HOME: usize = 5;

/// Field `wanted` of the first line whose field `key` is `value`.
fn look_up(file: &str, key: usize, value: &str, wanted: usize) -> Option<String> {
    #[cfg(target_os = "macos")]
    let table = directory_line(file, key, value)?.into_bytes();
    #[cfg(not(target_os = "macos"))]
    let table = std::fs::read(file).ok()?;
    let table = String::from_utf8_lossy(&table);
    let line = table.lines().find(|line| line.split(':').nth(key) == Some(value))?;
    line.split(':').nth(wanted).map(str::to_owned)
}

/// macOS keeps people's accounts in its directory service, and not in those files.
#[cfg(target_os = "macos")]
fn directory_line(file: &str, key: usize, value: &str) -> Option<String> {
    use nix::unistd::{Group, User as Account};
    if file == "/etc/group" {
        return Group::from_name(value).ok()?.map(|group| format!("{}::{}", group.name, group.gid));
    }
    let Account { name, uid, gid, dir, .. } = match key {
        NAME => Account::from_name(value),
        _ => Account::from_uid(value.parse::<u32>().ok()?.into()),
    }
    .ok()??;
    Some(format!("{name}::{uid}:{gid}::{}", dir.to_str()?))
}

#[cfg(unix)]
pub fn home_of(uid: u32) -> Option<PathBuf> {
    look_up("/etc/passwd", ID, &uid.to_string(), HOME).map(PathBuf::from)
}

impl User {
    pub fn name(self) -> String {
        look_up("/etc/passwd", ID, &self.uid.to_string(), NAME)
            .unwrap_or_else(|| self.uid.to_string())
    }

    /// Makes this user the owner of `path`, without following a link.
    pub fn take(self, path: &std::path::Path) -> std::io::Result<()> {
        #[cfg(unix)]
        return std::os::unix::fs::lchown(path, Some(self.uid), Some(self.gid));
        #[cfg(not(unix))]
        return Err(std::io::Error::other(format!("{} cannot have a Unix owner", path.display())));
    }
}

/// `UID[:GID]`, by number or name. With no group it is the account's, or else the same number.
impl FromStr for User {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let id = |file, text: &str| {
            let id: Option<u32> =
                text.parse().ok().or_else(|| look_up(file, NAME, text, ID)?.parse().ok());
            // The kernel reads -1 as "do not change the ID".
            id.filter(|&id| id != u32::MAX)
                .ok_or("give a user and perhaps a group, such as 1000 or 1000:1000")
        };
        let (user, group) = text
            .split_once(':')
            .map_or((text, None), |(user, group)| (user, Some(group.to_owned())));
        let uid = id("/etc/passwd", user)?;
        let group = group.or_else(|| look_up("/etc/passwd", ID, &uid.to_string(), GROUP));
        Ok(Self { uid, gid: group.map_or(Ok(uid), |group| id("/etc/group", &group))? })
    }
}
