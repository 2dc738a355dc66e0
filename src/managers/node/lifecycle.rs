//! The environment that a manager gives a package's install script.

use std::collections::BTreeMap;
use std::env::{join_paths, split_paths};
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::Value;

use super::manifest;
use crate::managers::{InstallContext, Installed};

type Variables = BTreeMap<OsString, OsString>;

pub fn environment(context: &InstallContext, package: &Installed) -> Result<Variables> {
    let mut env = Variables::new();
    let manifest = manifest::of(&package.folder);
    for key in ["name", "version", "config", "engines", "bin"] {
        flatten(&format!("npm_package_{key}"), &manifest[key], &mut env);
    }
    let (event, script) = package.scripts.first().cloned().unwrap_or(("install".into(), "".into()));
    flatten("npm_lifecycle_event", &event.into(), &mut env);
    flatten("npm_lifecycle_script", &script.into(), &mut env);
    flatten("npm_command", &"install".into(), &mut env);

    let real = |name| context.find_program(name)?.canonicalize().ok();
    let (node, npm) = (real("node"), real("npm"));
    let bundled = |path| Some(npm.as_ref()?.ancestors().nth(2)?.join(path)).filter(|p| p.exists());
    let paths = [
        ("npm_package_json", Some(package.folder.join("package.json"))),
        ("INIT_CWD", Some(context.project.root.clone())),
        ("npm_config_local_prefix", Some(context.project.root.clone())),
        ("NODE", node.clone()),
        ("npm_node_execpath", node),
        ("npm_execpath", npm.clone()),
        ("npm_config_node_gyp", bundled("node_modules/node-gyp/bin/node-gyp.js")),
    ];
    env.extend(paths.into_iter().filter_map(|(name, path)| Some((name.into(), path?.into()))));
    let bins = package.folder.ancestors().map(|folder| folder.join("node_modules/.bin"));
    let node_gyp = bundled("node_modules/@npmcli/run-script/lib/node-gyp-bin");
    let folders: Vec<PathBuf> = bins.chain(node_gyp).filter(|folder| folder.is_dir()).collect();
    let path = join_paths(folders.into_iter().chain(split_paths(&context.search_path)))?;
    env.insert("PATH".into(), path);
    Ok(env)
}

fn flatten(name: &str, value: &Value, env: &mut Variables) {
    let text = match value {
        Value::Null => return,
        Value::Object(map) => {
            return map.iter().for_each(|(key, item)| flatten(&format!("{name}_{key}"), item, env));
        }
        Value::Array(items) => {
            let numbered = items.iter().enumerate();
            return numbered.for_each(|(at, item)| flatten(&format!("{name}_{at}"), item, env));
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    if !name.contains(['=', '\0']) && !text.contains('\0') {
        env.insert(name.into(), text.into());
    }
}
