//! Which files are newer than which, for a build that asks for their times as make does.
//!
//! Only the package's files can be out of date, so each time counts by its place among theirs. A
//! fresh checkout with an empty build folder thus equals any other.

use std::os::fd::AsFd;
use std::path::Path;
use std::time::SystemTime;

use nix::fcntl::AT_FDCWD;
use nix::sys::time::TimeSpec;

use super::entry::Rank;
use crate::store::copy::times_of;
use crate::store::walk::{c_name, status_of};

pub fn modified(folder: impl AsFd, path: &Path) -> Option<TimeSpec> {
    Some(times_of(&status_of(folder, &c_name(path).ok()?).ok()??)[1])
}

/// `now` is when the build starts, since all that it makes is newer than that.
pub fn ranks(files: &[(&Path, TimeSpec)], package: &Path, now: TimeSpec) -> Vec<Rank> {
    let own = files.iter().filter(|(path, _)| path.starts_with(package));
    let mut own: Vec<_> = own.map(|(_, time)| *time).collect();
    own.sort();
    let rank = |(_, time): &(&Path, TimeSpec)| Rank {
        older: own.partition_point(|it| it < time),
        not_newer: own.partition_point(|it| it <= time),
        is_future: *time > now,
    };
    files.iter().map(rank).collect()
}

/// The first of the files that does not have its stored rank.
pub fn first_moved<'a>(stored: &[(&'a Path, Rank)], package: &Path) -> Option<&'a Path> {
    let mut files = Vec::new();
    for &(path, _) in stored {
        let Some(time) = modified(AT_FDCWD, path) else { return Some(path) };
        files.push((path, time));
    }
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into();
    let mut pairs = stored.iter().zip(ranks(&files, package, now));
    pairs.find(|((_, then), now)| then != now).map(|((path, _), _)| *path)
}
