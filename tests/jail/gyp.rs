//! gyp writes a dependency's makefiles to `build/<relative path to its .gyp>`, outside the package.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::Suite;

pub fn add(suite: &mut Suite) {
    suite.each_case(makefiles_can_be_written, LAYOUTS);
    suite.each_case(nothing_else_can_be_written, LAYOUTS);
}

#[derive(Clone, Copy)]
struct Layout {
    /// From the project's `node_modules`.
    package: &'static str,
    /// From the package.
    dependency: &'static str,
}

const LAYOUTS: &[(&str, Layout)] = &[
    ("scoped", Layout { package: "@scope/addon", dependency: "../../node-addon-api" }),
    (
        "pnpm",
        Layout {
            package: ".pnpm/addon@1.0.0/node_modules/addon",
            dependency: "../../../node-addon-api@7.1.1/node_modules/node-addon-api",
        },
    ),
];

/// Lays the packages out. Returns the addon's folder, and a script's start that makes `$MIRROR`.
fn install(f: &Fixture, Layout { package, dependency }: Layout) -> (String, String) {
    let folder = format!("project/node_modules/{package}");
    f.write(&format!("{folder}/binding.gyp"), "{}");
    f.write(&format!("{folder}/package.json"), r#"{"dependencies":{"node-addon-api":"7"}}"#);
    f.write(&format!("{folder}/{dependency}/node_api.gyp"), "{}");
    if package.starts_with(".pnpm") {
        let link = f.path(&format!("{folder}/../node-addon-api"));
        std::os::unix::fs::symlink(dependency.strip_prefix("../").unwrap(), link).unwrap();
    }
    let start = format!("REAL={dependency} MIRROR=build/{dependency}; mkdir -p build $MIRROR");
    (f.path(&folder).display().to_string(), start)
}

fn makefiles_can_be_written(f: &Fixture, layout: Layout) {
    let (package, start) = install(f, layout);
    let script = format!(
        "{start}; echo a > $MIRROR/nothing.target.mk; echo b > $MIRROR/node_api.Makefile
        cat $MIRROR/nothing.target.mk $MIRROR/node_api.Makefile"
    );
    for _rebuild in 0..2 {
        assert_eq!(f.jailed_with(&["--pkg-dir", &package], &script).succeeds(), "a\nb");
    }
}

fn nothing_else_can_be_written(f: &Fixture, layout: Layout) {
    let (package, start) = install(f, layout);
    for act in [
        "echo x > $MIRROR/index.js",
        "echo x > $MIRROR/a.mk; mv $MIRROR/a.mk $MIRROR/package.json",
        "ln -s $PWD/binding.gyp $MIRROR/link.mk",
        "echo x >> $REAL/node_api.gyp",
        "echo x > $REAL/a.mk",
        "mkdir $MIRROR/../unrelated",
    ] {
        let end =
            f.jailed_with(&["--pkg-dir", &package], &format!("{start}; echo made; {act}")).finish();
        assert_eq!(end.stdout, "made\n", "{act}: {end}");
        assert!(!end.status.success(), "{act} was allowed");
        f.unjailed(&format!("{start}; {act}; rm -r $MIRROR")).current_dir(&package).succeeds();
    }
}
