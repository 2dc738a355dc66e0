//! A rule reads back as it is printed, and a suggested one is never a wildcard or a range.
#![no_main]

use buildjail::net::{CompanyProxy, HostRule, grant_for};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(rule) = text.parse::<HostRule>() {
        assert_eq!(rule.to_string().parse(), Ok(rule));
    }
    if let Some(rule) = grant_for(text) {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:[]".contains(c);
        assert!(rule.to_string().chars().all(is_plain));
    }
    let _ = CompanyProxy::from_env(|_| Some(text.into()));
});
