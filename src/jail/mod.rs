//! Enforces a [`Profile`](crate::profile::Profile). Nothing here knows of package managers or flags.

mod outcome;

pub use outcome::{Exit, Outcome};
