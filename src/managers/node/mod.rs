pub mod index;
pub mod lifecycle;
pub mod manifest;
pub mod node_gyp;
pub mod npmrc;
pub mod registries;
pub mod script_shell;
