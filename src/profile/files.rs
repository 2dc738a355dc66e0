//! Which paths a jail may read and write.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// Every path here is absolute and real: it existed, with no symlink in it, when it was chosen.
#[derive(Clone, Debug, Default)]
pub struct FileRules {
    /// Files and trees to read and execute.
    pub read: Vec<Grant>,
    /// Files and trees to read, execute and change. Nothing inside them can be hidden.
    pub write: Vec<Grant>,
    /// Paths hidden inside readable trees. A grant below one of them is readable again.
    pub hidden: Vec<PathBuf>,
    /// Unreadable files whose readers get this text instead, on a platform that can do that.
    pub stand_ins: BTreeMap<PathBuf, String>,
    /// The symlinks that lead to the grants, for a jail that builds its own view of the files.
    pub links: Vec<Link>,
    /// The folders that the grants' names enter and leave by `..`, which such a view needs too.
    pub passed_folders: Vec<PathBuf>,
    /// Host configuration that is readable only where every user may read it, so that root's private
    /// files stay closed. These need not exist, and a final `*` stands for the rest of a name.
    pub public: Vec<&'static str>,
    pub makefile_mirror: Option<MakefileMirror>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub path: PathBuf,
    pub origin: Origin,
}

/// Why a path is granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    Package,
    Dependencies,
    Manifest,
    System,
    Toolchain,
    /// UserPaths by a variable such as `SSL_CERT_FILE`.
    Certificates,
    /// The user asked for it.
    Granted,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// Where the link is. Its folder is a real path.
    pub path: PathBuf,
    /// What it holds, as `readlink` gives it.
    pub target: PathBuf,
}

/// For a `.gyp` file in `source/REL`, gyp writes makefiles to `output/REL`. Where `REL` climbs to a
/// dependency, that is a new folder outside the package: makefiles may be made there, and nothing else.
#[derive(Clone, Debug)]
pub struct MakefileMirror {
    pub source: PathBuf,
    pub output: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    None,
    Read,
    Write,
}

/// Answers for a real path in time that grows with its depth, not with the number of grants.
#[derive(Clone, Debug, Default)]
pub struct AccessMap(HashMap<OsString, Access>);

impl AccessMap {
    pub fn set(&mut self, path: &Path, access: Access) {
        self.0.insert(path.into(), access);
    }

    pub fn of(&self, path: &Path) -> Access {
        let mut nearest = None;
        for &access in path.ancestors().filter_map(|p| self.0.get(p.as_os_str())) {
            if access == Access::Write {
                return access;
            }
            nearest.get_or_insert(access);
        }
        nearest.unwrap_or(Access::None)
    }
}

impl FileRules {
    pub fn access_map(&self) -> AccessMap {
        let mut map = AccessMap::default();
        for path in &self.hidden {
            map.set(path, Access::None);
        }
        for grant in &self.read {
            map.set(&grant.path, Access::Read);
        }
        for grant in &self.write {
            map.set(&grant.path, Access::Write);
        }
        map
    }

    /// Takes real paths out of what is readable. One that is writable stays as it is.
    pub fn hide(&mut self, mut paths: Vec<PathBuf>) {
        self.read.retain(|grant| !paths.contains(&grant.path));
        let mut map = self.access_map();
        paths.sort();
        for path in paths {
            if map.of(&path) == Access::Read {
                map.set(&path, Access::None);
                self.hidden.push(path);
            }
        }
    }

    pub fn stand_in(&mut self, file: &Path, text: String) {
        self.hide(vec![file.into()]);
        self.stand_ins.insert(file.into(), text);
    }

    /// Whether `path` is at or below an entry of [`FileRules::public`].
    pub fn is_public(&self, path: &Path) -> bool {
        self.public.iter().any(|entry| match entry.strip_suffix('*') {
            Some(start) => path.as_os_str().as_encoded_bytes().starts_with(start.as_bytes()),
            None => path.starts_with(entry),
        })
    }
}
