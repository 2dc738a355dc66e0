//! Everything that buildjail prints or writes about a run: text, JSON and CI summaries. It words what
//! `explain` has decided. Start at [`denials`] for the text, and [`json`] for `--report`.

#![forbid(unsafe_code)]

pub mod denials;
mod fold;
#[cfg(unix)]
pub mod install;
pub mod json;
pub mod limits;
pub mod profile;
#[cfg(unix)]
pub mod screen;
#[cfg(unix)]
pub mod script;
pub mod style;
pub mod trace;

pub use style::say;
