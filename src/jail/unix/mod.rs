//! What makes a jail a transparent prefix on any Unix.

pub mod inherited;
pub mod signals;
pub mod terminal;
