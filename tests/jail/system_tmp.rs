//! Programs that ignore `TMPDIR`, and name `/tmp` or `/var/tmp` themselves.

use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::{Suite, needs_program};

pub fn add(suite: &mut Suite) {
    suite.each_layer(java_gets_a_temporary_folder);
    suite.each_case(a_new_name_works_or_gets_advice_that_does, NEW_NAMES);
}

/// Each makes the name `$NEW`, and fails if a grant has made a folder of it.
const NEW_NAMES: &[(&str, &str)] = &[
    ("random", "rm $(mktemp $NEW.XXXXXX)"),
    ("file", "echo > $NEW; rm $NEW"),
    ("folder", "mkdir $NEW; rmdir $NEW"),
    ("socket", "probe unix-bind $NEW; rm $NEW"),
];

fn java_gets_a_temporary_folder(f: &Fixture) {
    needs_program("javac");
    let source = r#"class Main { public static void main(String[] arguments) throws Exception {
        java.io.File file = java.io.File.createTempFile("made", null);
        System.out.println(file.getParent() + " " + file.delete()); } }"#;
    f.write("project/node_modules/pkg/Main.java", source);
    f.unjailed("javac Main.java").succeeds();
    f.write("a folder/file", "");
    let end = f.jailed("java Main").env("TMPDIR", f.path("a folder")).finish();
    assert!(end.succeeded().ends_with("/tmp true") && !end.stderr.contains("buildjail:"), "{end}");
    assert_eq!(end.stderr.is_empty(), f.layer == "require", "{end}");

    let own = ["--env", "JAVA_TOOL_OPTIONS=-Djava.io.tmpdir=."];
    assert_eq!(f.jailed_with(&own, "java Main").succeeds(), ". true");
    let version = f.jailed_with(&["--env", "JAVA_TOOL_OPTIONS="], "java -version 2>&1").succeeds();
    assert!(f.layer == "require" || !version.contains("Picked up"), "{version}");
}

fn a_new_name_works_or_gets_advice_that_does(f: &Fixture, script: &str) {
    // Letters of one case, so that the name does not pass for a random one.
    let name: String = std::iter::repeat_with(fastrand::lowercase).take(12).collect();
    for folder in ["/tmp", "/var/tmp"] {
        let script = format!("NEW={folder}/{name}; {script}");
        f.unjailed(&script).succeeds();
        let end = f.jailed(&script).finish();
        if (f.layer, folder) == ("require", "/tmp") {
            assert_eq!((&*end.succeeded(), &*end.stderr), ("", ""));
            continue;
        }
        end.was_denied();
        assert!(end.stderr.contains("$TMPDIR") && !end.stderr.contains("to allow it"), "{end}");
        assert_eq!(end.stderr.contains("namespaces"), folder == "/tmp", "{end}");
    }
    f.jailed(&format!("NEW=$TMPDIR/{name}; {script}")).succeeds();
}
