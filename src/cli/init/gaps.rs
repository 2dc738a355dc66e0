//! The routes that a setting cannot reach. `docs/init.md` has the same list as a table.

use crate::install::installed_hook::global;
use crate::install::installed_hook::proof::Proof;
use crate::managers::Launch;

pub const OF_EVERY_USER: &str = "also not covered: yarn, bun, and a project whose own settings \
    choose a script shell or pnpm's shell emulator; in a project, `buildjail doctor` tells";

const NPM: &str = "a git dependency that ships an .npmrc, what npx installs, --script-shell";
const REBUILDS: &str = "rebuild, approve-builds and the install after a new approval";

pub fn for_project(manager: &str, proof: &Proof) -> String {
    if manager == "npm" {
        return format!(
            "{NPM}, global installs, --no-workspaces in a member, and --prefix or -C with a \
             workspace or any other folder"
        );
    }
    let routes = "git dependencies, config dependencies, global installs, dlx";
    if proof.covers_rebuilds { routes.into() } else { format!("{routes}, {REBUILDS}") }
}

pub fn for_user(manager: &str, proof: &Proof, launch: &Launch) -> String {
    if manager == "npm" {
        NPM.into()
    } else if proof.covers_rebuilds && global::has_pnpmfile(launch) {
        "config dependencies, --ignore-pnpmfile, and git dependencies under pnpm 12".into()
    } else {
        format!("config dependencies, git dependencies, and before pnpm 12 {REBUILDS}")
    }
}
