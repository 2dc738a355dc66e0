//! The variables that lead a command to the jail's own home and temporary folder.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

pub fn variables(home: &Path, tmp: &Path) -> BTreeMap<OsString, OsString> {
    let everywhere = [("HOME", home), ("TMPDIR", tmp), ("TMP", tmp), ("TEMP", tmp)];
    let all = everywhere.map(|(name, path)| (name, path.into())).into_iter().chain(own(home, tmp));
    all.map(|(name, path)| (name.into(), path.into())).collect()
}

#[cfg(unix)]
fn own(_home: &Path, tmp: &Path) -> [(&'static str, PathBuf); 1] {
    [("TMPPREFIX", tmp.join("zsh"))]
}

#[cfg(windows)]
fn own(home: &Path, _tmp: &Path) -> [(&'static str, PathBuf); 5] {
    let mut parts = home.components();
    let drive = parts.next().map(|drive| drive.as_os_str().into()).unwrap_or_default();
    [
        ("USERPROFILE", home.into()),
        ("HOMEDRIVE", drive),
        ("HOMEPATH", parts.collect()),
        ("APPDATA", home.join(r"AppData\Roaming")),
        ("LOCALAPPDATA", home.join(r"AppData\Local")),
    ]
}
