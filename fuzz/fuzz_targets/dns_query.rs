//! No name is granted here, so no query leaves this process.
#![no_main]

use std::sync::LazyLock;

use buildjail::net::{Gateway, NetworkRules};
use simple_dns::Packet;

static GATEWAYS: LazyLock<[Gateway; 2]> = LazyLock::new(|| {
    [vec![], vec!["127.0.0.1".parse().unwrap()]]
        .map(|hosts| Gateway::new(NetworkRules { hosts, ..NetworkRules::default() }))
});

libfuzzer_sys::fuzz_target!(|query: &[u8]| {
    for reply in GATEWAYS.iter().filter_map(|gateway| gateway.answer(query, &[]).reply) {
        assert!(reply.len() <= 512 && reply[..2] == query[..2]);
        // The other parser knows only some types of question, and every type that has an answer.
        if reply[7] > 0 {
            assert_eq!(Packet::parse(&reply).unwrap().answers.len(), usize::from(reply[7]));
        }
    }
});
