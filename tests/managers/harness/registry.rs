//! An npm registry and git server on loopback.

use std::process::{Command, Stdio};

use serde_json::Value;

use super::canary;
use crate::fixture::Fixture;
use crate::process::{Run, Running};

pub struct Registry<'a> {
    pub fixture: &'a Fixture,
    /// Without a final slash.
    pub url: String,
    server: Running,
}

impl<'a> Registry<'a> {
    pub(super) fn start(fixture: &'a Fixture) -> Self {
        fixture.write("registry/server.js", include_str!("registry.js"));
        let mut node = fixture.command("node");
        node.current_dir(fixture.path("registry")).arg("server.js").stdin(Stdio::piped());
        let server = node.start().ready();
        let url = server.stdout.text().split_whitespace().next().unwrap().into();
        Self { fixture, url, server }
    }

    /// Serves a package under `name`, whatever its manifest says, as a registry entry, a tarball
    /// and a git repository. It holds `canary.sh` and `files`; one that starts with `#!` can be run.
    pub fn publish(&self, name: &str, mut manifest: Value, files: &[(&str, &str)]) {
        for (key, default) in [("name", name), ("version", "1.0.0")] {
            manifest.as_object_mut().unwrap().entry(key).or_insert(default.into());
        }
        let folder = format!("registry/{name}/package");
        canary::place(self.fixture, &folder);
        self.fixture.write(&format!("{folder}/package.json"), &manifest.to_string());
        for (file, content) in files {
            let path = format!("{folder}/{file}");
            self.fixture.write(&path, content);
            if content.starts_with("#!") {
                let mode = std::os::unix::fs::PermissionsExt::from_mode(0o755);
                std::fs::set_permissions(self.fixture.path(&path), mode).unwrap();
            }
        }
    }

    pub fn tarball_url(&self, name: &str) -> String {
        format!("{}/files/{name}.tgz", self.url)
    }

    pub fn git_url(&self, name: &str) -> String {
        format!("git+{}/git/{name}.git", self.url)
    }

    /// Makes the registry the proxy for every other host. It refuses, and the test then fails.
    pub(super) fn catch_other_traffic(&self, command: &mut Command) {
        for name in ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"] {
            command.env(name, &self.url);
        }
        command.env("no_proxy", "127.0.0.1").env("NO_PROXY", "127.0.0.1");
    }
}

impl Drop for Registry<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.server.stderr.text(), "", "the registry has complaints");
        }
    }
}
