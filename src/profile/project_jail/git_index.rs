//! Which files git tracks, read from its index. Running git could run what the repository configures.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

const LARGEST_FILE: u64 = 256 << 20;
/// An entry's times, device, inode, mode, owner, group and size.
const STATUS_BYTES: usize = 40;
const MODE_AT: usize = 24;
const SUBMODULE_MODE: u32 = 0o160000;
const HAS_MORE_FLAGS: u16 = 0x4000;
const NAME_LENGTH: u16 = 0x0fff;

/// Those of `files`, which are real paths, that the nearest repository above each one tracks.
/// An index that cannot be read tracks nothing.
pub fn tracked_among(files: &[PathBuf]) -> BTreeSet<PathBuf> {
    let root_of = |file: &Path| {
        file.ancestors().skip(1).find(|it| it.join(".git").exists()).map(Path::to_owned)
    };
    let mut tracked = BTreeSet::new();
    for root in files.iter().filter_map(|file| root_of(file)).collect::<BTreeSet<_>>() {
        let wanted: Vec<_> =
            files.iter().filter_map(|file| Some((file.strip_prefix(&root).ok()?, file))).collect();
        each_name(&root, |name, _| {
            let same = wanted.iter().filter(|it| it.0.as_os_str().as_encoded_bytes() == name);
            tracked.extend(same.map(|(_, file)| file.to_path_buf()));
        });
    }
    tracked
}

/// Where the submodules of `checkout` belong, whether or not they have been fetched.
pub fn submodules(checkout: &Path) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    each_name(checkout, |name, mode| {
        if mode == SUBMODULE_MODE {
            folders.push(checkout.join(&*String::from_utf8_lossy(name)));
        }
    });
    folders
}

fn read(path: &Path) -> Option<Vec<u8>> {
    fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    let mut bytes = Vec::new();
    File::open(path).ok()?.take(LARGEST_FILE).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

fn each_name(root: &Path, mut visit: impl FnMut(&[u8], u32)) -> Option<()> {
    let text = |path: &Path| String::from_utf8(read(path)?).ok();
    // In a linked worktree or a submodule, `.git` is a file that names the folder.
    let folder = match text(&root.join(".git")) {
        Some(link) => root.join(link.strip_prefix("gitdir:")?.trim()),
        None => root.join(".git"),
    };
    let common = folder.join(text(&folder.join("commondir")).unwrap_or_default().trim());
    let settings = text(&common.join("config")).unwrap_or_default().to_lowercase();
    let is_sha256 = settings.lines().any(|it| it.contains("objectformat") && it.contains("sha256"));
    let fixed_bytes = STATUS_BYTES + if is_sha256 { 32 } else { 20 };

    let index = read(&folder.join("index"))?;
    let mut rest = index.strip_prefix(b"DIRC")?;
    let version = u32::from_be_bytes(take(&mut rest)?);
    let mut name = Vec::new();
    for _ in 0..u32::from_be_bytes(take(&mut rest)?) {
        let before = rest.len();
        let mode = u32::from_be_bytes(take(&mut rest.get(MODE_AT..)?)?);
        rest = rest.get(fixed_bytes..)?;
        let flags = u16::from_be_bytes(take(&mut rest)?);
        if flags & HAS_MORE_FLAGS != 0 {
            take::<2>(&mut rest)?;
        }
        // Version 4 gives each name as a change to the one before, and pads nothing.
        let dropped = if version == 4 { take_number(&mut rest)? } else { name.len() };
        name.truncate(name.len().checked_sub(dropped)?);
        let end = rest.iter().position(|&byte| byte == 0)?;
        name.extend(&rest[..end]);
        let padding = if version == 4 { 1 } else { 8 - (before - rest.len() + end) % 8 };
        rest = rest.get(end + padding..)?;
        if name.len() == usize::from(flags & NAME_LENGTH) {
            visit(&name, mode);
        }
    }
    Some(())
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

fn take_number(bytes: &mut &[u8]) -> Option<usize> {
    let mut number = 0usize;
    loop {
        let [byte] = take(bytes)?;
        number |= usize::from(byte & 0x7f);
        if byte & 0x80 == 0 {
            return Some(number);
        }
        number = number.checked_add(1)?.checked_mul(0x80)?;
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_index_tells_tracked_files_from_others() {
        for (hash, version) in [("sha1", 2), ("sha1", 4), ("sha256", 2)] {
            let scratch = tempfile::tempdir().unwrap();
            let root = scratch.path().canonicalize().unwrap();
            let script = format!(
                "git init -q --object-format={hash}; mkdir -p a/{long} b
                touch .env .env.example a/{long}/f b/.env.test b/.env.local
                git add -f .env.example b/.env.test; git add -N a
                git update-index --index-version {version}",
                long = "x".repeat(200)
            );
            let mut shell = std::process::Command::new("sh");
            shell.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
            assert!(shell.args(["-ec", &script]).current_dir(&root).status().unwrap().success());
            let files =
                [".env.example", "b/.env.test", ".env", "b/.env.local"].map(|it| root.join(it));
            assert_eq!(Vec::from_iter(tracked_among(&files)), files[..2]);

            let index = fs::read(root.join(".git/index")).unwrap();
            fs::write(root.join(".git/index"), &index[..50]).unwrap();
            assert!(tracked_among(&files).is_empty());
        }
    }
}
