//! Files are not confined on Windows, so there is nothing to list.

pub const PREFIXES: &[&str] = &[];
pub const TREES: &[&str] = &[];
pub const TREES_IF_ON_PATH: &[&str] = &[];
pub const LOCAL_BIN: &str = "";
pub const SECRETS: &[&str] = &[];
pub const PUBLIC: &[&str] = &[];
