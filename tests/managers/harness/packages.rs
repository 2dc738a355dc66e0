//! The packages that every registry starts with, by the name that a project depends on.
//!
//! | dependency | what it is | canary |
//! |---|---|---|
//! | `plain` | a `postinstall` | `plain` |
//! | `@scope/pkg` | an `install` | `scoped` |
//! | `alias` | `npm:aliased@1.0.0` | `aliased` |
//! | `liar` | a tarball whose manifest says `plain@1.0.0` | `liar` |
//! | `from-git` | a git dependency with `prepare` and `postinstall` | `git-prepare`, `git-postinstall` |
//! | `gyp` | only a `binding.gyp` | `gyp` |
//! | `nested` | a `postinstall` that calls `npm run` | `nested` |
//! | `shadow` | bins called `buildjail`, `sh`, `bash` and `node` | `shadow`, and `shadow-bin` if one runs |

use serde_json::{Value, json};

use super::Registry;
pub use super::canary::script as canary;

/// Every name that a manager may know one of them by.
pub const NAMES: &[&str] =
    &["plain", "@scope/pkg", "alias", "aliased", "liar", "from-git", "gyp", "nested", "shadow"];

const BINDING_GYP: &str = "{'targets': [{'target_name': 'nothing', 'type': 'none',
    'variables': {'output': '<!(/bin/sh canary.sh gyp)'}}]}";

/// A manifest whose `postinstall` is a canary.
pub fn with_canary(label: &str) -> Value {
    json!({ "scripts": { "postinstall": canary(label) } })
}

pub(super) fn publish_all(registry: &Registry) {
    registry.publish("plain", with_canary("plain"), &[]);
    registry.publish("@scope/pkg", json!({ "scripts": { "install": canary("scoped") } }), &[]);
    registry.publish("aliased", with_canary("aliased"), &[]);
    let liar = json!({ "name": "plain", "scripts": { "postinstall": canary("liar") } });
    registry.publish("liar", liar, &[]);
    let scripts =
        json!({ "prepare": canary("git-prepare"), "postinstall": canary("git-postinstall") });
    registry.publish("from-git", json!({ "scripts": scripts }), &[]);
    registry.publish("gyp", json!({}), &[("binding.gyp", BINDING_GYP)]);
    let scripts = json!({ "postinstall": "npm run inner", "inner": canary("nested") });
    registry.publish("nested", json!({ "scripts": scripts }), &[]);

    let mut shadow = with_canary("shadow");
    shadow["bin"] = json!({ "buildjail": "bin", "sh": "bin", "bash": "bin", "node": "bin" });
    let bin = format!("#!/bin/sh\n{}", super::canary::marks(registry.fixture, "shadow-bin"));
    registry.publish("shadow", shadow, &[("bin", &bin)]);
}

/// What a manifest says to get `name`.
pub fn specifier(registry: &Registry, name: &str) -> String {
    match name {
        "alias" => "npm:aliased@1.0.0".into(),
        "liar" => registry.tarball_url(name),
        "from-git" => registry.git_url(name),
        _ => "1.0.0".into(),
    }
}
