use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use super::*;
use crate::policy::edit::Draft;

fn approve(project: &Path, pattern: &str, grants: &Permissions) -> anyhow::Result<Vec<PathBuf>> {
    let mut draft = Draft::open(project)?;
    draft.approve(pattern, grants).and_then(|()| draft.save())
}

fn start_allow_list<const N: usize>(project: &Path, names: [&str; N]) -> anyhow::Result<()> {
    let mut draft = Draft::open(project)?;
    draft.start_allow_list(names).and_then(|()| draft.save().map(drop))
}

fn env(name: &str) -> Permissions {
    Permissions { env: vec![name.into()], ..Permissions::default() }
}

#[track_caller]
fn approving(name: &str, before: &str, grants: &Permissions, after: &str) {
    let project = Project::with(name, before);
    approve(&project.root, "@s/b", grants).unwrap();
    assert_eq!(project.read(name), after);
    assert!(approve(&project.root, "@s/b", grants).unwrap().is_empty(), "it is repeatable");
}

#[test]
fn json_keeps_its_order_comments_and_indentation() {
    approving(
        "package.json",
        "{\r\n\t\"buildjail\": {\r\n\t\t\"allowBuilds\": {\r\n\t\t\t\"z\": true // why\r\n\t\t}\r\n\t},\r\n\t\"a\": 1.0\r\n}",
        &Permissions::default(),
        "{\r\n\t\"buildjail\": {\r\n\t\t\"allowBuilds\": {\r\n\t\t\t\"z\": true, // why\r\n\t\t\t\"@s/b\": true\r\n\t\t}\r\n\t},\r\n\t\"a\": 1.0\r\n}",
    );
}

#[test]
fn a_workspace_file_with_no_keys_gets_the_first() {
    for (before, kept) in [("", ""), ("\n", ""), ("# why", "# why\n"), ("---\n", "---\n")] {
        let after = format!("{kept}allowBuilds:\n  \"@s/b\": true\n");
        approving(PNPM, before, &Permissions::default(), &after);
    }
}

#[test]
fn yaml_is_extended_in_the_style_that_it_has() {
    for (before, after) in [
        (
            "\n    z: true # é\n\n# next\nx: 1\n",
            "\n    z: true # é\n    \"@s/b\": true\n\n# next\nx: 1\n",
        ),
        ("\r\n  z: true\r\n", "\r\n  z: true\r\n  \"@s/b\": true\r\n"),
        ("\n  '@s/b': set this to true or false # why", "\n  '@s/b': true # why"),
        (" # none\nx: 1\n", " # none\n  \"@s/b\": true\nx: 1\n"),
        (" {} # none", " {\"@s/b\": true} # none"),
        (" { 'z': true }", " { 'z': true, \"@s/b\": true }"),
        (" {\n  z: true # why\n  }", " {\n  z: true, # why\n  \"@s/b\": true\n  }"),
    ] {
        let [before, after] = [before, after].map(|rest| format!("# é\nallowBuilds:{rest}"));
        approving(PNPM, &before, &Permissions::default(), &after);
    }
    for (before, after) in [
        (
            "\n    a:\n        env: [A]\n",
            "\n    a:\n        env: [A]\n    \"@s/b\":\n        env:\n            - B\n",
        ),
        ("\n  a:\n# next\nx: 1", "\n  a:\n  \"@s/b\":\n    env:\n      - B\n# next\nx: 1"),
        ("\n  '@s/b':\n    env: ['A'] # why\n", "\n  '@s/b':\n    env: ['A', B] # why\n"),
        (
            "\n  '@s/b':\n    env:\n    - \"A\" # why\n    read: []",
            "\n  '@s/b':\n    env:\n    - \"A\" # why\n    - B\n    read: []",
        ),
    ] {
        let start = "allowBuilds: {'@s/b': true}\njailBuildPermissions:";
        let [before, after] = [before, after].map(|rest| format!("{start}{rest}"));
        approving(PNPM, &before, &env("B"), &after);
    }
}

#[test]
fn each_key_is_written_where_it_lives() {
    let project = Project::with(PNPM, "allowBuilds:\n  a: false\n");
    let changed = approve(&project.root, "a", &env("A")).unwrap();
    assert_eq!(changed, [project.root.join(OWN), project.root.join(PNPM)]);
    assert_eq!(project.policy().decide(&registry("a", "1.0.0")), Decision::Jail(env("A")));
}

#[test]
fn a_list_is_started_once() {
    let project = Project::with("package.json", "{}");
    start_allow_list(&project.root, ["a", "b"]).unwrap();
    start_allow_list(&project.root, ["c"]).unwrap();
    assert_eq!(
        project.read(OWN),
        "{\n  \"allowBuilds\": {\n    \"a\": true,\n    \"b\": true\n  }\n}\n"
    );
}

#[test]
fn encoding_mode_and_link_are_kept() {
    let project = Project::with("ci/own.json", utf16("\u{feff}{}", u16::to_be_bytes));
    let file = project.root.join("ci/own.json");
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&file, project.root.join(OWN)).unwrap();
    approve(&project.root, "a", &Permissions::default()).unwrap();
    let text = "\u{feff}{\n  \"allowBuilds\": {\n    \"a\": true\n  }\n}";
    assert_eq!(fs::read(&file).unwrap(), utf16(text, u16::to_be_bytes));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert!(project.root.join(OWN).is_symlink());
}

#[test]
fn stray_bytes_are_kept() {
    let project = Project::with(PNPM, b"# caf\xe9\npackages: [a] # \xff\n");
    approve(&project.root, "a", &Permissions::default()).unwrap();
    let text = b"# caf\xe9\npackages: [a] # \xff\nallowBuilds:\n  a: true\n";
    assert_eq!(fs::read(project.root.join(PNPM)).unwrap(), text);
}

#[test]
fn a_refused_edit_changes_nothing() {
    let everything = Permissions { write: vec![".".into()], ..Permissions::default() };
    for (text, grants, cause) in [
        ("jailBuildPermissions:\n  a: &x\n    env: [A]\n  b: *x\n", env("B"), "by hand"),
        ("jailBuildPermissions:\n  b: &x\n    env: [A]\n  a: *x\n", env("B"), "by hand"),
        ("neverBuiltDependencies: [a]", env("B"), "neverBuiltDependencies"),
        ("allowBuilds: { '*': false }", env("B"), "false in allowBuilds"),
        ("allowBuilds: {}", everything, "edit the policy"),
    ] {
        let project = Project::with(PNPM, text);
        let error = format!("{:#}", approve(&project.root, "a", &grants).unwrap_err());
        assert!(error.contains(cause), "{error}");
        assert_eq!(project.read(PNPM), text);
        assert_eq!(project.root.read_dir().unwrap().count(), 1);
    }
}

#[test]
fn edits_at_the_same_time_are_all_kept() {
    let project = Project::with(OWN, "{}");
    let names = ["a", "b", "c", "d"];
    std::thread::scope(|scope| {
        for name in names {
            scope.spawn(|| approve(&project.root, name, &Permissions::default()).unwrap());
        }
    });
    for name in names {
        assert_eq!(project.policy().decide(&registry(name, "1.0.0")), default_jail());
    }
}
