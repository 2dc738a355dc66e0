//! `--output`: one file or folder that the command makes in its home, delivered on success.
#![forbid(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::stat::{FileStat, fstat};
use nix::unistd::{AccessFlags, access};

use super::copy::{Files, copy_tree, make_folder};
use super::moves::{make_writable, move_entry, replace_entry};
use super::remove::remove_at;
use super::setuid::strip_setuid;
use super::walk::{Kind, Visitor, c_name, kind_of, mode_of, open_real_folder, status_of, walk};
use super::{JailHome, random_name, sys};
use crate::profile::{Access, Caller, Profile};
use crate::text::shell_word;

pub const VARIABLE: &str = "BUILDJAIL_OUTPUT";

/// The real path for `--output path`, unless replacing it could destroy the user's files.
pub fn destination(path: &Path, profile: &Profile, caller: &Caller) -> Result<PathBuf> {
    check(path, profile, caller)
        .with_context(|| format!("cannot use --output {}", shell_word(path)))
}

fn check(path: &Path, profile: &Profile, caller: &Caller) -> Result<PathBuf> {
    let path = match (path.strip_prefix("~"), &caller.home) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => caller.cwd.join(path),
    };
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
        bail!("it would replace a whole folder of yours; name a file or folder of its own");
    };
    let folder = parent.canonicalize().ok().filter(|folder| folder.is_dir());
    let folder = folder.context("the folder above it does not exist; create that first")?;
    let map = profile.files.access_map();
    let is_planted = |link: &&Path| {
        let holder = link.parent().and_then(|holder| holder.canonicalize().ok());
        link.is_symlink() && holder.is_some_and(|holder| map.of(&holder) == Access::Write)
    };
    if let Some(link) = parent.ancestors().find(is_planted) {
        bail!(
            "{} is a link that the package could have made; give the real path",
            shell_word(link)
        );
    }
    let real = folder.join(name);
    let homes = [&caller.home, &caller.account_home].into_iter().flatten();
    let grants = profile.files.read.iter().chain(&profile.files.write);
    let mut protected =
        ([&caller.cwd, &profile.cwd].map(|path| (path, "the working folder")).into_iter())
            .chain(homes.map(|home| (home, "your home folder")))
            .chain([(&profile.package, "the package")])
            .chain(grants.map(|grant| (&grant.path, "an input")));
    let is_denied = |path: &PathBuf| path.starts_with(&real) || real.starts_with(path);
    if let Some(denied) = profile.files.denied.keys().find(|path| is_denied(path)) {
        bail!("it would change {}, which is denied; name another place", shell_word(denied));
    }
    let is_inside = |path: &Path| path.canonicalize().is_ok_and(|path| path.starts_with(&real));
    if let Some((path, what)) = protected.find(|(path, _)| is_inside(path)) {
        bail!("it would replace {what}, {}; name a file or folder of its own", shell_word(path));
    }
    ensure!(!real.iter().any(|name| name == ".git"), "it is part of a .git; name another place");
    if real.symlink_metadata().is_ok_and(|status| status.is_dir()) {
        (open_real_folder(&real).and_then(|old| walk(old, &mut ReplaceCheck)))
            .context("what is there now is not safe to replace; name another place")?;
    }
    access(&folder, AccessFlags::W_OK).context("the folder above it is not writable")?;
    Ok(real)
}

struct ReplaceCheck;

impl Visitor for ReplaceCheck {
    fn visit(&mut self, folder: BorrowedFd, name: &CStr, status: &FileStat) -> io::Result<bool> {
        let is_folder = kind_of(status) == Kind::Folder;
        if name == c".git" {
            Err(io::Error::other("it is a repository"))
        } else if is_folder && sys::is_mount_point(folder, name, status) {
            Err(io::Error::other("it is a mount point"))
        } else {
            Ok(is_folder)
        }
    }
}

pub struct Output<'a> {
    destination: &'a Path,
    /// Opened before the command can put a link in its place.
    folder: OwnedFd,
    /// The value of [`VARIABLE`]. It has the destination's name, since tools go by the extension.
    pub path_in_jail: PathBuf,
}

impl<'a> Output<'a> {
    pub fn expect(destination: &'a Path, home: &JailHome) -> Result<Self> {
        let path = home.make_folder("output")?;
        let folder = open_real_folder(&path).context("cannot open the jail's home")?;
        let path_in_jail = path.join(destination.file_name().unwrap_or_default());
        Ok(Self { destination, folder, path_in_jail })
    }

    pub fn deliver(&self) -> Result<()> {
        let name = c_name(self.destination.file_name().unwrap_or_default())?;
        make_writable(self.folder.as_fd())?;
        match status_of(&self.folder, &name)?.as_ref().map(kind_of) {
            Some(Kind::File | Kind::Folder) => {}
            None => bail!("the command did not create ${VARIABLE}, which --output asks for"),
            Some(Kind::Link) => bail!("${VARIABLE} is a symlink; make it a file or a folder"),
            Some(_) => bail!("${VARIABLE} is a special file; make it a plain file or a folder"),
        }
        (self.move_out(&name))
            .with_context(|| format!("cannot write the output to {}", shell_word(self.destination)))
    }

    fn move_out(&self, name: &CStr) -> io::Result<()> {
        let parent = open_real_folder(self.destination.parent().unwrap_or(self.destination))?;
        strip_setuid(self.folder.as_fd(), mode_of(&fstat(&parent)?))?;
        let scratch_name = c_name(random_name(".buildjail-output-")?)?;
        let scratch = make_folder(&parent, &scratch_name)?;
        let delivered = make_folder(&scratch, c"new").and_then(|new| {
            move_entry(self.folder.as_fd(), new.as_fd(), name)
                .or_else(|_| copy_tree(&self.folder, &new, scratch.as_fd(), Files::Private))?;
            replace_entry(new.as_fd(), parent.as_fd(), name)
        });
        let _ = remove_at(parent.as_fd(), &scratch_name);
        delivered
    }
}
