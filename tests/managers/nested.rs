//! Installs that the project's own scripts start.

use serde_json::json;

use crate::fixture::{Fixture, binary};
use crate::harness::{Manager, Project, Ran};
use crate::process::Run;
use crate::suite::Suite;
use crate::wrap::assert_says;

pub fn add(suite: &mut Suite) {
    suite.each_case_once(node_options_do_not_drop_the_hook, SCRIPTS);
    suite.each_case_once(another_manager_is_hooked, &Manager::ALL[1..]);
    suite.once(scripts_see_only_what_is_there);
    #[cfg(target_os = "linux")]
    suite.once(hook_and_shim_do_not_link_to_each_other_as_they_could_on_macos);
}

/// A manager, a line for pnpm's settings, and the script.
type Setup = (Manager, &'static str, &'static str);

const SCRIPTS: &[(&str, Setup)] = &[
    ("yarn1", (Manager::Yarn1, "", "NODE_OPTIONS=--no-warnings yarn install --force")),
    ("pnpm10", (Manager::Pnpm10, "", "NODE_OPTIONS=--no-warnings pnpm rebuild")),
    ("pnpm10_setting", (Manager::Pnpm10, "nodeOptions: --no-warnings", "$npm_execpath rebuild")),
];

fn node_options_do_not_drop_the_hook(f: &Fixture, (manager, setting, script): Setup) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain"]);
    project.append("project/pnpm-workspace.yaml", setting);
    project.edit_manifest(|manifest| manifest["scripts"]["setup"] = json!(script));
    project.wrap(&["install"]).succeeds();
    project.forget_canaries();
    project.wrap(&["run", "setup"]).succeeds();
    project.assert_ran(Ran::Jailed, &["plain"]);
}

fn another_manager_is_hooked(f: &Fixture, manager: Manager) {
    let project = Project::new(f, manager);
    project.depend_on(&["plain", "@scope/pkg"]);
    project.add_workspace(json!({}));
    project.set_policy(json!({ "allowBuilds": { "plain": true } }));
    let script = format!("{} install", manager.program());
    let install = project.buildjail(&["wrap", "--", "npx", "-c", &script]).finish();
    install.succeeded();
    assert_says(&install.stderr, "jailed 1: plain@1.0.0");
    project.assert_ran(Ran::Jailed, &["plain"]);
    project.assert_ran(Ran::Never, &["scoped"]);
    project.assert_ran(Ran::Unjailed, &["project", "member"]);
}

fn scripts_see_only_what_is_there(f: &Fixture) {
    let project = Project::new(f, Manager::Yarn1);
    project.depend_on(&["plain"]);
    let scripts = json!({
        "probe": "command -v bunx; NODE_OPTIONS=--no-warnings npm run -s show",
        "show": "echo $NODE_OPTIONS",
        "wrapped": format!("{} wrap -- yarn install", binary().display()),
    });
    project.edit_manifest(|manifest| manifest["scripts"] = scripts);
    let run = |name| project.buildjail(&["wrap", "--", "npm", "run", "-s", name]).finish();
    let said = run("probe").succeeded();
    assert!(said.ends_with("--no-warnings"), "{said}");
    assert_eq!(said.contains("bunx"), which::which("bunx").is_ok(), "{said}");
    assert_says(&run("wrapped").stderr, "jailed 1: plain@1.0.0");
}

/// Makes a process take the link that started it for its own file, as macOS does.
#[cfg(target_os = "linux")]
const UNRESOLVED_EXECUTABLE: &str = r#"
#include <fcntl.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>
ssize_t readlink(const char *path, char *target, size_t room) {
    const char *started = (const char *)getauxval(AT_EXECFN);
    if (strcmp(path, "/proc/self/exe") || !strstr(started, "/buildjail-home-"))
        return readlinkat(AT_FDCWD, path, target, room);
    close(creat(MARK, 0600));
    return stpncpy(target, started, room) - target;
}
"#;

#[cfg(target_os = "linux")]
fn hook_and_shim_do_not_link_to_each_other_as_they_could_on_macos(f: &Fixture) {
    crate::suite::needs_program("cc");
    let project = Project::new(f, Manager::Npm11);
    let (mock, mark) = (f.path("project/mock.so"), f.path("mocked"));
    f.write("project/mock.c", &format!("#define MARK {mark:?}\n{UNRESOLVED_EXECUTABLE}"));
    project.command("cc").args(["-shared", "-fPIC", "-o", "mock.so", "mock.c"]).succeeds();
    // The hook makes the shim for a manager that only the script's PATH has.
    Manager::Pnpm10.require();
    f.write("project/node_modules/.bin/.keep", "");
    let pnpm = f.path("project/node_modules/.bin/pnpm");
    std::os::unix::fs::symlink(Manager::Pnpm10.bin().join("pnpm"), pnpm).unwrap();
    let scripts = json!({ "a": "pnpm run -s b", "b": "echo reached" });
    project.edit_manifest(|manifest| manifest["scripts"] = scripts);
    let mut wrap = project.wrap(&["run", "-s", "a"]);
    wrap.env("PATH", format!("{}:/usr/local/bin:/usr/bin:/bin", Manager::Npm11.bin().display()));
    assert_eq!(wrap.env("LD_PRELOAD", mock).succeeds(), "reached");
    if !mark.exists() {
        crate::suite::skip("a static binary loads no mock");
    }
}
