use std::fs;

use serde_json::json;

use super::faults::{check, take_refusal, take_warnings};
use super::*;

fn manifest_of(content: impl AsRef<[u8]>) -> Value {
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join("package.json"), content).unwrap();
    manifest(scratch.path(), &["scripts"])
}

#[track_caller]
fn assert_refused(name: &str, cause: &str) {
    let error = check().unwrap_err().to_string();
    assert!(error.contains(name) && error.contains(cause), "{error}");
    assert!(take_refusal().is_some() && check().is_ok());
}

#[test]
fn nothing_that_a_manager_accepts_hides_a_script() {
    let deep = format!("\"x\": {}{},", "[".repeat(5000), "]".repeat(5000));
    let others: [&[u8]; 6] = [
        b"\"author\": \"Andr\xe9\",\r\n",
        br#""x": ["\ud800", 1e999, "\\", "\"}", "it's // no comment"],"#,
        br#""scripts": { "install": "the last one counts" },"#,
        b"/* \" **/ 'x': [1, /* ] */ ], // }\n",
        deep.as_bytes(),
        b"",
    ];
    for other in others {
        let own = b"\"scr\\u0069pts\": { \"install\": \"a\xe9\\ud800\", \"n\": 1e999 } }";
        let found = manifest_of(["\u{feff}{".as_bytes(), other, own].concat());
        assert_eq!(found, json!({ "scripts": { "install": "a\u{fffd}\u{fffd}", "n": null } }));
    }
    check().unwrap();
}

#[test]
fn a_chunk_may_end_anywhere() {
    let rest =
        r#"\"\\", "y": [{}, "]"], "scripts": ["\ud83d\ude00é\n\/", -1.5e3, true, {"a": 7}]}"#;
    for padding in (64 << 10) - rest.len() - 8..64 << 10 {
        let text = format!("{{\"x\": \"{}{rest}", "a".repeat(padding));
        assert_eq!(manifest_of(text)["scripts"], json!(["😀é\n/", -1500.0, true, { "a": 7 }]));
    }
}

#[test]
fn a_file_that_is_cut_short_is_malformed() {
    let text = r#"{"x": ["\"", {}], /* c */ "scripts": {"a": ["\u00e9", 1]}}"#;
    assert!(manifest_of(text).is_object());
    (0..text.len()).for_each(|length| assert!(manifest_of(&text[..length]).is_null(), "{length}"));
    check().unwrap();
    assert!(take_warnings().iter().any(|it| it.ends_with("package.json: it is not valid JSON")));
}

#[test]
fn what_only_bun_accepts_is_read_too() {
    let text = "\u{feff}\u{a0}{ 'scripts': { 'install': '\\x41é' }, } and more";
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &wide] {
        assert_eq!(manifest_of(bytes), json!({ "scripts": { "install": "Aé" } }));
    }
}

#[test]
fn javascripts_line_ends_quotes_and_numbers_hide_no_script() {
    for text in [
        "{ // \u{2028} 'scripts': { 'install': 'a' }\n}",
        "{ 'x': 1 // \u{2029}, 'scripts': { 'install': 'a' }\n}",
        "{ 'x': `}`, `scripts`: { 'install': `a` } }",
        "{ 'scripts': { 'm': 0x10, 'n': -1_0, 'install': 'a' } }",
    ] {
        assert_eq!(manifest_of(text)["scripts"]["install"], "a", "{text}");
    }
}

#[cfg(unix)]
#[test]
fn a_pipe_does_not_pass_for_a_missing_file() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join(".npmrc");
    assert!(text(Path::new("/dev/null")).is_err() && take_warnings().is_empty());
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert!(text(&path).is_err());
    assert!(take_warnings().iter().any(|it| it.ends_with(".npmrc: it is not a regular file")));
}

#[test]
fn only_the_fields_in_use_count_against_the_limits() {
    for (value, cause) in [
        (format!("[{}0]", "0,".repeat(MANIFEST.values)), "100000 values"),
        (format!("\"{}\"", "a".repeat(MANIFEST.kept_mib << 20)), "16 MiB"),
        ("[".repeat(200) + &"]".repeat(200), "128 levels"),
    ] {
        assert_eq!(manifest_of(format!(r#"{{"x": {value}, "scripts": 1}}"#))["scripts"], 1);
        check().unwrap();
        assert!(manifest_of(format!(r#"{{"scripts": {value}}}"#)).is_null());
        assert_refused("package.json", cause);
    }
}

#[test]
fn a_file_past_a_limit_is_refused_by_name_and_a_missing_one_is_not() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("package.json");
    assert!(text(&path).is_err() && manifest(scratch.path(), &[]).is_null());
    check().unwrap();
    File::create(&path).unwrap().set_len((256 << 20) + 1).unwrap();
    assert!(manifest(scratch.path(), &[]).is_null());
    assert_refused("package.json", "256 MiB");
    assert!(text(&path).is_err());
    assert_refused("package.json", "64 MiB");
    for value in ["0,", "\r", "- - - - "] {
        fs::write(&path, value.repeat(WHOLE_FILE.values + 1)).unwrap();
        assert!(text(&path).is_err());
        assert_refused("package.json", "1000000 values");
    }
}

#[test]
fn stray_bytes_come_back_as_they_were() {
    let bytes = [b"caf\xe9 \xff\xc3", "é\u{10ffe9}\u{10ff41}".as_bytes()].concat();
    assert_eq!(stray_bytes::encode(&stray_bytes::decode(&bytes)), bytes);
}
