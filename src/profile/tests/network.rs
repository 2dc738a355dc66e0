use super::{Access, Host, PACKAGE};
use crate::profile::EnvGrant;
use crate::report::profile::{as_json, as_text};

#[test]
fn certificates_come_with_the_network() {
    let mut host = Host::new();
    host.files(&["home/ca.pem", "home/certs/0123abcd.0", "home/certs/server.key"]);
    host.set("NODE_EXTRA_CA_CERTS", "@/home/ca.pem");
    host.set("SSL_CERT_DIR", "@/home/certs");
    assert_eq!(host.var("NODE_EXTRA_CA_CERTS"), None);
    host.expect(Access::None, &["home/ca.pem"]);

    host.request.network = true;
    assert_eq!(host.var("NODE_EXTRA_CA_CERTS").unwrap(), "@/home/ca.pem");
    host.shows_and_hides(&["home/ca.pem", "home/certs/0123abcd.0"], &["home/certs/server.key"]);
}

#[test]
fn certificate_variables_open_nothing_private() {
    let mut host = Host::new();
    host.request.network = true;
    host.link(&format!("{PACKAGE}/ca.pem"), "@/home/.ssh/id");
    host.set("SSL_CERT_FILE", "ca.pem");
    host.set("SSL_CERT_DIR", "@/home:@/home/app");
    host.expect(Access::None, &["home/.ssh/id", "home/app/.env"]);
    assert!(host.profile().notes.iter().any(|note| note.contains("SSL_CERT_FILE")));
}

#[test]
fn a_proxy_that_cannot_be_used_stops_no_run_by_itself() {
    let mut host = Host::new();
    host.set("https_proxy", "socks5://proxy:1080");
    assert!(host.profile().network.is_empty());
    host.request.network = true;
    assert!(!host.profile().network.is_empty());
}

#[test]
fn the_proxy_is_the_callers_and_its_password_is_never_shown() {
    let mut host = Host::new();
    host.request.network = true;
    host.set("HTTPS_PROXY", "http://me:hunter2@proxy:3128");
    host.request.env.push(EnvGrant::Set("https_proxy".into(), "http://other:1".into()));
    let profile = host.profile();
    assert_eq!(as_json(&profile)["network"]["proxy"]["https"], "proxy:3128");
    let shown = format!("{profile:?} {} {}", as_text(&profile), as_json(&profile));
    assert!(!shown.contains("hunter2") && !shown.contains("bWU6aHVudGVyMg"), "{shown}");
}
