use std::os::unix::fs::symlink;

use super::*;
use crate::policy::SkipReason;

const JSON: &str = r#"{
  "allowBuilds": { "a": true },
  "jailBuildPermissions": { "a": { "env": ["É"] } }
}"#;

#[test]
fn every_place_and_way_of_saving_reads_the_same() {
    let yaml = "packages: [apps/*] # é\nx: &x { env: [É] }\nallowBuilds:\n  a: true\n  \
                b: set this to true or false\njailBuildPermissions:\n  a:\n    <<: *x\n";
    let files = [
        (OWN, JSON.to_owned()),
        (OWN, format!("// why\n{}", JSON.replace("true", "true, /* ok */"))),
        ("package.json", format!(r#"{{ "name": "x", "allowScripts": 1, "buildjail": {JSON} }}"#)),
        (PNPM, yaml.into()),
        ("aube-workspace.yaml", format!("---\n{yaml}")),
    ];
    let wanted = Decision::Jail(Permissions { env: vec!["É".into()], ..Permissions::default() });
    for (name, text) in files {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide = [utf16(&windows, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)];
        for bytes in [text.into(), windows.into()].into_iter().chain(wide) {
            let project = Project::with(name, bytes);
            let policy = project.policy();
            assert_eq!(policy.sources(), [project.root.join(name)]);
            assert_eq!(policy.decide(&registry("a", "1.0.0")), wanted);
            assert_eq!(
                policy.decide(&registry("b", "1.0.0")),
                Decision::Skip(SkipReason::NotApproved)
            );
        }
    }
}

#[test]
fn files_without_our_keys_are_the_empty_policy() {
    let policy = Project::with("package.json", "{}").and(PNPM, "# nothing\n").policy();
    assert!(policy.sources().is_empty());
    assert_eq!(policy.decide(&Identity::Unknown), default_jail());
}

#[test]
fn a_stray_byte_matters_only_in_what_the_policy_says() {
    let manifest = b"{ \"a\": \"\xe9\", \"a\": 1e999, \"buildjail\": { \"allowBuilds\": {} } }";
    assert!(Project::with("package.json", manifest).policy().has_allow_list());
    assert!(
        Project::with(PNPM, b"# \xe9\nallowBuilds: # \xe9\n  a: true").policy().has_allow_list()
    );
    let error = Project::with(PNPM, b"jailBuildPermissions:\n  a: { read: [caf\xe9] }").error();
    assert!(error.contains(":2: this is not UTF-8"), "{error}");
}

#[test]
fn an_emptied_policy_does_not_approve_everything() {
    assert!(Project::with(OWN, "\n").error().contains("the file is empty"));
}

#[test]
fn a_key_in_two_places_names_both() {
    let error = Project::with(OWN, JSON).and(PNPM, "\n\nallowBuilds: {}").error();
    assert!(error.contains("buildjail.json:2") && error.contains("workspace.yaml:3"), "{error}");
}

#[test]
fn mistakes_give_file_line_and_the_nearest_valid_form() {
    let grants = |body| format!("jailBuildPermissions:\n  a: {{ {body} }}");
    for (name, text, advice) in [
        (OWN, "{\r\n\"alowBuilds\": {} }".into(), r#"did you mean "allowBuilds""#),
        (OWN, "{\n\"colour\": 1 }".into(), "the keys here are jailBuilds, "),
        (OWN, "{\n\"jailBuilds\": \"false\" }".into(), "true or false, not the text"),
        (OWN, "{ \"allowBuilds\":\n[\"a\"] }".into(), r#"like { "esbuild": true }"#),
        (
            OWN,
            "{ \"allowBuilds\": { \"a\": false,\n\"a\": true } }".into(),
            "already set on line 1",
        ),
        (OWN, "{\n\"jailBuilds\" true }".into(), "not valid JSON"),
        ("package.json", "{\n\"buildJail\": {} }".into(), r#"did you mean "buildjail""#),
        ("package.json", "{\n\"jailBuilds\": true }".into(), "belongs inside"),
        (PNPM, "# é\njail-build-exclusion: []".into(), r#"did you mean "jailBuildExclusions""#),
        (PNPM, "allowBuilds:\n  a@^1.2: true".into(), r#"like "a@1.2.0""#),
        (PNPM, "allowBuilds:\n  a*@1.2.0: true".into(), r#"write "a*""#),
        (PNPM, "allowBuilds:\n  a: yes".into(), "true or false"),
        (PNPM, "allowBuilds:\n  @s/a: true".into(), "quote a name"),
        (PNPM, "jailBuildExclusions:\n  - '@scope'".into(), r#"write "@scope/*""#),
        (PNPM, "a: 1\njailBuilds:\u{a0}true\nb: 1".into(), "no-break space"),
        (PNPM, grants("env: A"), r#"a list like ["A"]"#),
        (PNPM, grants("allowNet: []"), r#"did you mean "network""#),
        (PNPM, grants("network: ['https://example.org/x']"), "as in example.org"),
        (PNPM, grants("write: [.]"), "edit the policy"),
        (PNPM, grants("write: [absent/../buildjail.json]"), "edit the policy"),
    ] {
        let error = Project::with(name, &text).error();
        assert!(
            error.contains(&format!("{name}:2: ")) && error.contains(advice),
            "{text}\n{error}"
        );
    }
}

#[test]
fn oversized_input_is_refused() {
    let doubling = (1..40).map(|n| format!("k{n}: &k{n} [*k{0}, *k{0}]\n", n - 1));
    for (name, text, cause) in [
        (OWN, " ".repeat(2 << 20), "1 MiB"),
        (PNPM, " ".repeat(17 << 20), "16 MiB"),
        ("package.json", "0,".repeat(2 << 20), "1000000 values"),
        (OWN, "[".repeat(100) + &"]".repeat(100), "64 levels"),
        (OWN, "[".repeat(100_000), "64 levels"),
        (PNPM, "[".repeat(100_000), "64 levels"),
        (PNPM, format!("a: [{}]", "b,".repeat(200_001)), "200000 commas"),
        (PNPM, "- ".repeat(100_000), "64 levels"),
        (PNPM, format!("k0: &k0 x\n{}", doubling.collect::<String>()), "16 MiB"),
    ] {
        let error = Project::with(name, text).error();
        assert!(error.contains(cause), "{error}");
    }
    assert!(Project::with(OWN, b"{}\n// \0").error().contains(":2: this is not UTF-8"));
}

#[test]
fn a_dependency_cannot_supply_the_policy() {
    let project = Project::with("node_modules/a/buildjail.json", JSON).and("ci/own.json", JSON);
    let at = |path| project.root.join(path);
    symlink("../../ci/own.json", at("node_modules/a/out.json")).unwrap();
    symlink("node_modules/a/out.json", at("through.json")).unwrap();
    symlink("ci/own.json", at("honest.json")).unwrap();
    symlink("node_modules/a/buildjail.json", at(OWN)).unwrap();
    assert!(Policy::load_file(&at("honest.json")).unwrap().has_allow_list());
    for path in ["node_modules/a/buildjail.json", "through.json", OWN] {
        let error = Policy::load_file(&at(path)).unwrap_err().to_string();
        assert!(error.contains("belongs to a dependency"), "{error}");
    }
    assert!(project.error().contains("belongs to a dependency"));
}

#[test]
fn a_write_may_not_cover_where_a_linked_policy_lies() {
    let text = r#"{ "jailBuildPermissions": { "a": { "write": ["ci"] } } }"#;
    assert_eq!(Project::with(OWN, text).policy().sources().len(), 1);
    let project = Project::with("ci/own.json", text);
    symlink("ci/own.json", project.root.join(OWN)).unwrap();
    assert!(project.error().contains("edit the policy"));
}
