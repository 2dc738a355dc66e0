//! Everything that buildjail tells the user about a run.

pub mod json;
pub mod profile;
pub mod start_failure;
pub mod text;

use std::io::Write;

/// Prints one message of buildjail's own. A closed stderr is no reason to fail a build.
pub fn say(message: &str) {
    let line = format!("buildjail: {}\n", text::inert_lines(message));
    let _ = std::io::stderr().write_all(line.as_bytes());
}
