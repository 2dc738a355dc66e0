//! Everything that buildjail tells the user about a run.

pub mod denials;
pub mod json;
pub mod limits;
pub mod profile;
#[cfg(unix)]
pub mod screen;
pub mod start_failure;
pub mod style;

pub use style::say;
