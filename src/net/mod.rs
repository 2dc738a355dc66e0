//! Which hosts a jail may reach, and how a lookup or a connection gets there.
//!
//! Nothing here intercepts anything: the jail's broker, or on macOS the [`LocalProxy`], asks the
//! [`Gateway`] and acts on its word.

mod address;
mod book;
mod dns;
mod gateway;
mod host_rule;
mod http;
mod local_proxy;
mod name;
mod proxy;
mod quota;
mod relay;
pub mod request;
mod resolver;
mod rules;
#[cfg(test)]
mod tests;
mod tunnel;

pub use gateway::{DnsAnswer, Gateway, Refusal, Route};
pub use host_rule::{HostRule, grant_for};
pub use local_proxy::{Incident, LocalProxy};
pub use proxy::CompanyProxy;
pub use rules::NetworkRules;
pub use tunnel::Tunnel;
