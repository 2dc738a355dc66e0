//! `NODE_OPTIONS` without the options that load the user's own code or settings into every Node.

/// Each takes a value, after `=` or as the next word.
#[rustfmt::skip]
const PRELOADS: &[&str] = &[
    "-r", "--require", "--import", "--loader", "--experimental-loader", "--env-file",
    "--env-file-if-exists", "--experimental-config-file", "--experimental-policy",
    "--openssl-config", "--snapshot-blob", "--test-reporter", "--inspect-port",
    "--inspect-publish-uid",
];

pub fn without_preloads(options: &str) -> String {
    let mut words = words(options).into_iter();
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        // Node drops the quotes, and reads `_` as `-`.
        let plain = word.replace(['"', '\\'], "").replace('_', "-");
        let name = plain.split('=').next().unwrap_or_default();
        if PRELOADS.contains(&name) {
            if name == plain {
                words.next();
            }
        } else if !name.starts_with("--inspect") {
            kept.push(word);
        }
    }
    kept.join(" ")
}

/// Splits as Node does: at spaces outside double quotes, inside which a backslash escapes.
fn words(options: &str) -> Vec<&str> {
    let (mut quoted, mut escaped) = (false, false);
    let is_gap = |c| {
        match c {
            _ if escaped => escaped = false,
            '\\' if quoted => escaped = true,
            '"' => quoted = !quoted,
            _ => return c == ' ' && !quoted,
        }
        false
    };
    options.split(is_gap).filter(|word| !word.is_empty()).collect()
}
