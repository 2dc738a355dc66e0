//! yarn and bun bring no node-gyp, and would download one in the middle of a script.

use std::env::{join_paths, split_paths};
use std::path::PathBuf;

use anyhow::Result;

use crate::managers::{InstallContext, Launch};

const SCRIPT: &str = "node_modules/node-gyp/bin/node-gyp.js";

/// Puts the one that comes with npm on `PATH`, unless the user has another.
pub fn borrow_from_npm(launch: &mut Launch, context: &InstallContext) -> Result<()> {
    let Some(npm) = npm_folder(context).filter(|_| context.find_program("node-gyp").is_none())
    else {
        return Ok(());
    };
    if launch.variable("npm_config_node_gyp").is_none() {
        launch.set("npm_config_node_gyp", npm.join(SCRIPT));
    }
    let bin = npm.join("node_modules/@npmcli/run-script/lib/node-gyp-bin");
    let path = split_paths(launch.variable("PATH").unwrap_or_default()).chain([bin]);
    launch.env.insert("PATH".into(), join_paths(path)?);
    Ok(())
}

/// The one that the manager or the user has put in these folders of `PATH`, or else npm's.
pub fn real(folders: &[&PathBuf], context: &InstallContext) -> Option<PathBuf> {
    let mut on_path = folders.iter().map(|folder| folder.join("node-gyp"));
    let npms = || Some(npm_folder(context)?.join(SCRIPT));
    on_path.find(|path| path.is_absolute() && path.is_file()).or_else(npms)
}

fn npm_folder(context: &InstallContext) -> Option<PathBuf> {
    [("npm", ""), ("node", "lib/node_modules/npm")].into_iter().find_map(|(program, below)| {
        let real = context.find_program(program)?.canonicalize().ok()?;
        let folder = real.ancestors().nth(2)?.join(below);
        folder.join("node_modules/node-gyp").is_dir().then_some(folder)
    })
}
