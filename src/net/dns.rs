//! DNS messages from and to the jail.

use std::net::IpAddr;

use simple_dns::rdata::RData;
use simple_dns::{CLASS, OPCODE, Packet, PacketFlag, Question, RCODE, ResourceRecord, TYPE};

use super::resolver::CACHE_TIME;

const LONGEST_QUERY: usize = 4096;
/// This many records fit into a 512-byte reply beside the longest name.
pub const MOST_RECORDS: usize = 8;

pub struct Query<'a> {
    id: u16,
    question: Question<'a>,
}

impl<'a> Query<'a> {
    /// `plain` gets a copy that announces no records, so that only the question is ever parsed.
    pub fn parse(bytes: &[u8], plain: &'a mut Vec<u8>) -> Option<Self> {
        if bytes.len() > LONGEST_QUERY || bytes.get(4..6)? != [0, 1] {
            return None;
        }
        bytes.clone_into(plain);
        plain.get_mut(6..12)?.fill(0);
        let mut packet = Packet::parse(plain).ok()?;
        let is_query =
            !packet.has_flags(PacketFlag::RESPONSE) && packet.opcode() == OPCODE::StandardQuery;
        Some(Self { id: packet.id(), question: packet.questions.pop().filter(|_| is_query)? })
    }

    /// As the jail spelled it. A dot inside a label is escaped.
    pub fn name(&self) -> String {
        self.question.qname.to_string()
    }

    pub fn wants(&self, address: IpAddr) -> bool {
        self.question.qclass == CLASS::IN.into()
            && self.question.qtype == if address.is_ipv4() { TYPE::A } else { TYPE::AAAA }.into()
    }

    pub fn wants_addresses(&self) -> bool {
        [TYPE::A, TYPE::AAAA].map(Into::into).contains(&self.question.qtype)
    }

    pub fn reply(&self, code: RCODE, addresses: &[IpAddr]) -> Option<Vec<u8>> {
        let mut packet = Packet::new_reply(self.id);
        packet.set_flags(PacketFlag::RECURSION_DESIRED | PacketFlag::RECURSION_AVAILABLE);
        *packet.rcode_mut() = code;
        packet.questions.push(self.question.clone());
        for &address in addresses.iter().filter(|&&a| self.wants(a)).take(MOST_RECORDS) {
            let data = match address {
                IpAddr::V4(address) => RData::A(address.into()),
                IpAddr::V6(address) => RData::AAAA(address.into()),
            };
            let (name, seconds) = (self.question.qname.clone(), CACHE_TIME.as_secs() as u32);
            packet.answers.push(ResourceRecord::new(name, CLASS::IN, seconds, data));
        }
        packet.build_bytes_vec_compressed().ok()
    }
}
