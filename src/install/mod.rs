pub mod approvals;
pub mod bin_shadowing;
pub mod canary;
pub mod installed_hook;
pub mod links;
pub mod owner;
pub mod process;
pub mod shims;
pub mod summary;
#[cfg(target_os = "linux")]
mod tracer;
pub mod version_proof;
pub mod watcher;
