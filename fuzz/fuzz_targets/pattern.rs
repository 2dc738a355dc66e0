//! The input is a pattern, a name and a version or source, one a line.
#![no_main]

use buildjail::policy::{Identity, Pattern};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut lines = text.split('\n').map(String::from);
    let [pattern, name, pin] = [(); 3].map(|()| lines.next().unwrap_or_default());
    let Ok(pattern) = pattern.parse::<Pattern>() else { return };
    let spelt = pattern.to_string();
    assert_eq!(spelt.parse().as_ref(), Ok(&pattern));
    assert!(pattern.matches(&pattern.example()));
    if spelt == "*" {
        return;
    }
    assert!(!pattern.matches(&Identity::Unknown));
    if pattern.matches(&Identity::Registry { name: name.clone(), version: pin.clone() }) {
        assert!(pattern.is_about(&name));
    }
    // A claimed name earns nothing without its source.
    if pattern.matches(&Identity::Source { name: name.clone(), source: pin }) {
        assert!(spelt.starts_with(&format!("{name}@")));
    }
});
