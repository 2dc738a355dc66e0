//! Grants the parts of the operating system that every build reads. Start at [`grant`]; each
//! platform's file holds only lists.

#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(not(any(target_os = "macos", windows)), path = "linux.rs")]
mod lists;

use std::path::Path;

pub use lists::{LOCAL_BIN, PUBLIC};

use super::Origin;
use super::environment::Variables;
use super::rules_builder::RulesBuilder;
use super::toolchains::Layout;

/// Where the versions of `xcode-select` record its choice.
const SELECTED_XCODE: [&str; 2] = ["/var/select/developer_dir", "/var/db/xcode_select_link"];

pub fn grant(builder: &mut RulesBuilder, env: &Variables) {
    let mut paths: Vec<_> = lists::TREES.iter().map(Into::into).collect();
    for prefix in lists::PREFIXES.iter().map(Path::new) {
        if let Some(found) = builder.find(prefix) {
            builder.keep_links(&found);
            paths.extend(Layout::of(&found.path, builder.disk).parts);
        }
    }
    let search_path = env.search_path();
    let is_used = |tree: &&&str| search_path.iter().any(|entry| entry.starts_with(tree));
    paths.extend(lists::TREES_IF_ON_PATH.iter().filter(is_used).map(Into::into));
    for path in paths {
        let Some(found) = builder.find(&path) else { continue };
        // Some service accounts have `/usr/sbin` or `/bin` for a home: the system's own folders stay.
        let is_linked_away = !found.links.is_empty() && !found.path.starts_with("/usr");
        if !(is_linked_away && builder.is_too_wide(&found.path)) {
            builder.read(&found, Origin::System);
        }
    }
    if cfg!(target_os = "macos") {
        let chosen = env.path("DEVELOPER_DIR").into_iter().chain(SELECTED_XCODE.map(Path::new));
        chosen.for_each(|folder| grant_xcode(builder, folder));
    }
    for secret in lists::SECRETS {
        if let Some(found) = builder.find(Path::new(secret)) {
            builder.hide(found.path);
        }
    }
}

/// Xcode's tools load frameworks from all over the app, whatever its name and place.
fn grant_xcode(builder: &mut RulesBuilder, developer_folder: &Path) {
    let Some(found) = builder.find(developer_folder) else { return };
    let app = found.path.ancestors().nth(2).filter(|_| found.path.ends_with("Contents/Developer"));
    let root = app.unwrap_or(&found.path);
    let marks = ["Contents/Developer/usr/bin/xcodebuild", "usr/lib/libxcrun.dylib"];
    if marks.iter().any(|mark| root.join(mark).exists()) {
        builder.guess(root);
    }
}
