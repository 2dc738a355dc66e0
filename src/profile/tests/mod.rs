//! Profiles worked out for a made-up caller in a temporary folder.

mod environment;
mod grants;
mod network;
mod properties;
mod settings;
mod toolchains;

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use super::{Access, Caller, Profile, Request};

const PACKAGE: &str = "home/app/node_modules/addon";

/// Relative paths, and `@/` in a value, start at `root`.
struct Host {
    root: PathBuf,
    caller: Caller,
    request: Request,
    _folder: tempfile::TempDir,
}

impl Host {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        let caller = Caller {
            cwd: root.join(PACKAGE),
            home: Some(root.join("home")),
            account_home: None,
            env: Default::default(),
        };
        let host = Self { root, caller, request: Request::default(), _folder: folder };
        host.files(&["home/.ssh/id", "home/app/package.json", "home/app/.env"]);
        host.files(&[&format!("{PACKAGE}/package.json")]);
        host
    }

    fn place(&self, path: &str) -> PathBuf {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, path: &str, text: &str) {
        fs::write(self.place(path), text).unwrap();
    }

    fn files(&self, paths: &[&str]) {
        paths.iter().for_each(|path| self.write(path, ""));
    }

    fn programs(&self, paths: &[&str]) {
        self.files(paths);
        for path in paths {
            fs::set_permissions(self.root.join(path), fs::Permissions::from_mode(0o755)).unwrap();
        }
    }

    fn link(&self, path: &str, target: &str) {
        symlink(self.expand(target), self.place(path)).unwrap();
    }

    fn expand(&self, value: &str) -> String {
        value.replace("@/", &format!("{}/", self.root.display()))
    }

    fn set(&mut self, name: &str, value: &str) {
        self.caller.env.insert(name.into(), self.expand(value).into());
    }

    fn profile(&self) -> Profile {
        self.request.resolve(&self.caller).unwrap()
    }

    fn var(&self, name: &str) -> Option<String> {
        let value = self.profile().env.remove(Path::new(name).as_os_str())?;
        Some(value.to_str().unwrap().replace(&format!("{}/", self.root.display()), "@/"))
    }

    #[track_caller]
    fn refuses(&self, words: &str) {
        let error = format!("{:#}", self.request.resolve(&self.caller).unwrap_err());
        assert!(error.contains(&self.expand(words)), "{error}");
    }

    #[track_caller]
    fn expect(&self, access: Access, paths: &[&str]) {
        let map = self.profile().files.access_map();
        for path in paths {
            assert_eq!(map.of(&self.root.join(path)), access, "{path}");
        }
    }

    /// Creates the files, then checks that just the first group is readable.
    #[track_caller]
    fn shows_and_hides(&self, shown: &[&str], hidden: &[&str]) {
        for path in shown.iter().chain(hidden).filter(|path| !self.root.join(path).exists()) {
            self.write(path, "");
        }
        self.expect(Access::Read, shown);
        self.expect(Access::None, hidden);
    }

    fn has_link(&self, path: &str) -> bool {
        self.profile().files.links.iter().any(|link| link.path == self.root.join(path))
    }
}
