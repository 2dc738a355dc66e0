//! Keeps text from a package inert in a terminal, a log and a pasted command.
#![forbid(unsafe_code)]

use std::ffi::OsStr;
use std::fmt::Write;

/// Control characters, and the invisible ones that reorder or hide the text around them.
fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

fn push_hex(out: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(out, "\\x{byte:02x}");
    }
}

fn escape(text: &OsStr, backslashed: &[char]) -> String {
    let mut out = String::new();
    for chunk in text.as_encoded_bytes().utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\n' => out.push_str("\\n"),
                '\t' => out.push_str("\\t"),
                c if is_active(c) => push_hex(&mut out, c.encode_utf8(&mut [0; 4]).as_bytes()),
                c if backslashed.contains(&c) => out.extend(['\\', c]),
                c => out.push(c),
            }
        }
        push_hex(&mut out, chunk.invalid());
    }
    out
}

/// One line that shows `text` and does nothing else.
pub fn inert(text: impl AsRef<OsStr>) -> String {
    escape(text.as_ref(), &[])
}

/// One shell word that stands for exactly `text`.
pub fn shell_word(text: impl AsRef<OsStr>) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+@%:,./".contains(c);
    match text.as_ref().to_str() {
        Some(plain) if !plain.is_empty() && plain.chars().all(is_plain) => plain.to_owned(),
        Some(printable) if !printable.chars().any(is_active) => {
            format!("'{}'", printable.replace('\'', r"'\''"))
        }
        // The quote is spelt in hex so that the word stays one word in a shell without `$'…'`.
        _ => format!("$'{}'", escape(text.as_ref(), &['\\']).replace('\'', r"\x27")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_reordering_marks_are_spelt_out() {
        assert_eq!(inert("a\x1b[2J\n\u{202e}é"), r"a\x1b[2J\n\xe2\x80\xaeé");
    }

    #[cfg(unix)]
    #[test]
    fn a_shell_reads_back_the_same_bytes() {
        use std::os::unix::ffi::OsStrExt;
        let samples: [&[u8]; 6] = [b"plain/x", b"a b", b"it's $(id)", b"", b"~", b"\n'\\\xff`x`"];
        for bytes in samples {
            let script = format!("printf %s {}", shell_word(OsStr::from_bytes(bytes)));
            let output = std::process::Command::new("bash").args(["-c", &script]).output();
            assert_eq!(output.unwrap().stdout, bytes, "{script}");
        }
    }
}
