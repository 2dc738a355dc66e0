//! Gives node-gyp its headers in a jail whose command calls npm.
//!
//! node-gyp before 11.2 and cmake-js know only `npm_config_nodedir`, and npm warns of that from
//! 11.2 on. So such a command goes without it, and finds the headers in node-gyp's own cache.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};

use crate::profile::Profile;
use crate::profile::node_headers::{self, NPM_VARIABLE, PACKAGE_VARIABLE};
use crate::store::JailHome;

/// node-gyp downloads the headers again if its own number is higher. This one suits 11.1 and older.
const INSTALL_VERSION: &str = "11\n";

pub fn fit_to_command(profile: &mut Cow<Profile>, command: &[OsString], home: &JailHome) {
    let Some(prefix) = profile.node_prefix.clone() else { return };
    let text = command.join(OsStr::new(" ")).to_string_lossy().into_owned();
    let mut words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    // This variable would beat the command's own choice.
    if text.contains("--nodedir") || text.contains(&format!("{NPM_VARIABLE}=")) {
        profile.to_mut().env.remove(OsStr::new(PACKAGE_VARIABLE));
    }
    if words.any(|word| matches!(word, "npm" | "npx" | "npm_execpath"))
        && !finds_cmake_js(&profile.package)
        && cache_folder(profile, home).is_some_and(|cache| link_headers(&prefix, &cache).is_some())
    {
        profile.to_mut().env.remove(OsStr::new(NPM_VARIABLE));
    }
}

fn finds_cmake_js(package: &Path) -> bool {
    package.ancestors().any(|folder| folder.join("node_modules/cmake-js").exists())
}

/// Where node-gyp looks, if that is in the jail's own home.
fn cache_folder(profile: &Profile, home: &JailHome) -> Option<PathBuf> {
    let env = profile.env_with_home(home.path(), &home.tmp());
    let path = |name: &str| env.get(OsStr::new(name)).map(PathBuf::from);
    let caches = match cfg!(target_os = "macos") {
        true => path("HOME")?.join("Library/Caches"),
        false => path("XDG_CACHE_HOME").unwrap_or(path("HOME")?.join(".cache")),
    };
    let is_moved = env.keys().any(|name| name.eq_ignore_ascii_case("npm_config_devdir"));
    let cache = caches.join("node-gyp");
    let is_granted = profile.home.is_linked_near(cache.strip_prefix(home.path()).ok()?);
    (!is_granted && !is_moved).then_some(cache)
}

fn link_headers(prefix: &Path, cache: &Path) -> Option<()> {
    let header = crate::input::text(&prefix.join("include/node/node_version.h"));
    let version = semver::Version::parse(&node_headers::version(&header.ok()?)?).ok()?;
    let folder = cache.join(version.to_string());
    fs::create_dir_all(&folder).ok()?;
    std::os::unix::fs::symlink(prefix.join("include"), folder.join("include")).ok()?;
    fs::write(folder.join("installVersion"), INSTALL_VERSION).ok()
}
