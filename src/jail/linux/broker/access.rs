//! What the caller may do with a path: the profile's rules, narrowed by any inner jail.

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sys::stat::fstat;

use super::Broker;
use super::call::Call;
use super::view::Miss;
use crate::jail::DenialKind;
use crate::jail::linux::plan::Plan;
use crate::jail::unix::inherited;
use crate::profile::{Access, AccessMap, FileRules};
use crate::store::cursor::FileId;

pub struct Paths {
    pub rules: FileRules,
    pub map: AccessMap,
    pub home: PathBuf,
    pub private_folders: Vec<&'static Path>,
    /// The special files that are open to the jail, by path and as its standard streams.
    pub streams: Vec<PathBuf>,
    pub inherited: Vec<FileId>,
}

impl Paths {
    pub fn new(plan: &Plan) -> Self {
        let mut map = plan.files().access_map();
        map.set(plan.home.path(), Access::Write);
        let terminals: &[&str] = if plan.namespaces {
            &["/dev/pts", "/dev/console"]
        } else {
            &["/dev/ptmx", "/dev/pts/ptmx"]
        };
        let streams = (0..3).filter_map(|fd| fstat(inherited::borrow(fd)).ok());
        Self {
            rules: plan.files().clone(),
            map,
            home: plan.home.path().to_owned(),
            private_folders: plan.private_folders(),
            streams: plan
                .streams()
                .chain(terminals.iter().map(Path::new))
                .map(PathBuf::from)
                .collect(),
            inherited: streams.map(|status| (status.st_dev, status.st_ino)).collect(),
        }
    }

    /// The outermost writable grant that holds `path`.
    pub fn write_root<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        path.ancestors().take_while(|above| self.map.of(above) == Access::Write).last()
    }
}

impl Broker {
    /// `path` is where the kernel says that `file` is. The jail can move nothing into or out of its
    /// writable paths, so the answer cannot change after it is given.
    pub fn may_write(&self, call: &Call, file: impl AsFd, path: &Path) -> bool {
        (self.paths.map.of(path) == Access::Write || self.is_private(file, path))
            && call.inner_jails.iter().all(|inner| inner.writable.of(path) == Access::Write)
    }

    pub fn may_read(&self, file: impl AsFd, path: &Path) -> bool {
        self.paths.map.of(path) >= Access::Read || self.is_private(file, path)
    }

    /// Under namespaces a file that was not granted is absent. Returns its real path on the host.
    pub fn withheld(&self, miss: &Miss) -> Option<PathBuf> {
        let path = self.view.namespaces.then(|| self.view.path_of_missing(miss))??;
        if self.paths.map.of(&path) >= Access::Read || path.starts_with("/proc") {
            return None;
        }
        path.canonicalize().ok()
    }

    /// The error of a failed lookup, recorded as a denial if the jail is what hides the file.
    pub fn missed(&self, kind: DenialKind, miss: &Miss) -> Errno {
        self.withheld(miss).map_or(miss.error, |path| self.deny(kind, path, miss.error))
    }

    /// An inherited descriptor can be for a file in the host's `/tmp`, so the path alone is no proof.
    fn is_private(&self, file: impl AsFd, path: &Path) -> bool {
        self.paths.private_folders.iter().any(|folder| path.starts_with(folder))
            && fstat(file).is_ok_and(|status| Some(status.st_dev) == self.view.private_device)
    }
}
