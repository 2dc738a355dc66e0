//! Everything that buildjail tells the user about a run.

pub mod denials;
#[cfg(unix)]
pub mod install;
pub mod json;
pub mod limits;
pub mod profile;
#[cfg(unix)]
pub mod screen;
pub mod start_failure;
pub mod style;
pub mod trace;

pub use style::say;
