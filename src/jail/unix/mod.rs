//! What makes a jail a transparent prefix on any Unix.

pub mod inherited;
pub mod output;
pub mod resources;
pub mod signals;
pub mod terminal;
pub mod user;
