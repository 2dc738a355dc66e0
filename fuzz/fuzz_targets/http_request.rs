//! Whatever the jail sends, the proxy gets one request, for the granted host, with one framing.
#![no_main]

use buildjail::net::request::{Peer, rewrite};

libfuzzer_sys::fuzz_target!(|head: &[u8]| {
    let peer = Peer::Proxy { authorization: String::new() };
    let Ok((sent, _)) = rewrite(head, "granted.example", &peer) else { return };
    let mut headers = [httparse::EMPTY_HEADER; 128];
    let mut request = httparse::Request::new(&mut headers);
    assert_eq!(request.parse(&sent), Ok(httparse::Status::Complete(sent.len())));
    assert!(request.path.unwrap().starts_with("http://granted.example/"));
    let count = |start: &str| {
        request.headers.iter().filter(|it| it.name.to_ascii_lowercase() == start).count()
    };
    assert_eq!((count("host"), count("proxy-authorization")), (1, 0));
    assert!(count("content-length") + count("transfer-encoding") <= 1);
});
