//! The symlinks by which granted paths appear in the jail's home.
#![forbid(unsafe_code)]

use std::cell::LazyCell;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;

use super::copy::{Files, copy_tree, make_folder};
use super::moves::{make_writable, move_entry};
use super::walk::{self, Kind, Names, c_name, kind_of, open_real_folder, status_of};
use super::{JailHome, random_name, remove_at};
use crate::profile::{Access, FileRules, HomeLink, Profile};
use crate::text::shell_word;

/// Call before the command starts. Returns a warning for each link that could not be made.
pub fn make(profile: &Profile, home: &JailHome) -> Vec<String> {
    let make = |link: &HomeLink| {
        let path = home.path().join(&link.place);
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        symlink(&link.target, path)
    };
    // `~/tmp` is the jail's temporary folder, and stays so.
    let links =
        profile.home.links.iter().filter(|link| home.path().join(&link.place) != home.tmp());
    let warnings = links.filter_map(|link| {
        let (error, target) = (make(link).err()?, shell_word(&link.target));
        Some(format!("{target} is not in the jail's home ({error}); its full path still works"))
    });
    warnings.collect()
}

/// Call when the jail is gone. An installer that removes and remakes its folder, or renames a new
/// file over an old one, has replaced only the link. This does the same to the granted path.
/// Returns a warning for each that could not be brought up to date.
pub fn carry_over_replacements(profile: &Profile, home: &JailHome) -> Vec<String> {
    let links =
        profile.home.links.iter().filter(|link| home.path().join(&link.place) != home.tmp());
    let access = LazyCell::new(|| profile.files.access_map());
    let writable = links.filter(|link| access.of(&link.target) == Access::Write);
    let warnings = writable.filter_map(|link| {
        let error =
            carry_over(&home.path().join(&link.place), &link.target, &profile.files).err()?;
        Some(format!(
            "the command removed or replaced {} in the jail's home, and the real one does not \
             match ({error})",
            shell_word(&link.target)
        ))
    });
    warnings.collect()
}

fn carry_over(path: &Path, target: &Path, rules: &FileRules) -> io::Result<()> {
    let (folder, name) = open_parent(path)?;
    let kind = status_of(&folder, &name)?.as_ref().map(kind_of);
    match kind {
        Some(Kind::Link) if path.read_link()? == target => return Ok(()),
        Some(Kind::Folder | Kind::File) if has_a_rule_inside(target, rules) => {
            return Err(io::Error::other("it holds a path with a rule of its own"));
        }
        // The command meant to keep what it renamed, and that is only a link.
        Some(Kind::Folder | Kind::File) if was_set_aside(path, target) => {
            return Err(io::Error::other("it was left as it is, since the command kept a backup"));
        }
        Some(Kind::Folder) => {
            replace_content(&walk::open_folder(&folder, &name)?, &open_real_folder(target)?)?
        }
        Some(Kind::File) => {
            let mut new = walk::open_file(&folder, &name)?;
            io::copy(&mut new, &mut open_to_overwrite(target)?)?;
        }
        _ => return Err(io::Error::other("it was left as it is")),
    }
    remove_at(folder.as_fd(), &name)
}

fn was_set_aside(path: &Path, target: &Path) -> bool {
    let mut siblings = path.parent().into_iter().flat_map(fs::read_dir).flatten().flatten();
    siblings.any(|entry| entry.path().read_link().is_ok_and(|it| it == target))
}

fn has_a_rule_inside(target: &Path, rules: &FileRules) -> bool {
    let grants = rules.read.iter().chain(&rules.write).map(|grant| &grant.path);
    grants
        .chain(&rules.hidden)
        .chain(rules.denied.keys())
        .any(|path| path.starts_with(target) && path != target)
}

fn open_parent(path: &Path) -> io::Result<(OwnedFd, std::ffi::CString)> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::InvalidInput)?;
    Ok((open_real_folder(parent)?, c_name(name)?))
}

fn open_to_overwrite(path: &Path) -> io::Result<File> {
    let (folder, name) = open_parent(path)?;
    let flags = OFlag::O_WRONLY | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
    let file = File::from(openat(folder, &*name, flags, Mode::empty())?);
    // This fails for anything but a regular file.
    file.set_len(0)?;
    Ok(file)
}

fn replace_content(new: &OwnedFd, real: &OwnedFd) -> io::Result<()> {
    make_writable(new.as_fd())?;
    let mut names = Names::of(new)?;
    Names::of(real)?.try_for_each(|old| remove_at(real.as_fd(), &old))?;
    match names.try_for_each(|name| move_entry(new.as_fd(), real.as_fd(), &name)) {
        Err(error) if error.kind() == ErrorKind::CrossesDevices => {
            let name = c_name(random_name(".buildjail-")?)?;
            let copied = copy_tree(new, real, make_folder(real, &name)?.as_fd(), Files::Private);
            remove_at(real.as_fd(), &name).and(copied)
        }
        moved => moved,
    }
}
