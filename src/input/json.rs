//! Reads JSON as a stream, and takes whatever a package manager takes.
//!
//! Node accepts stray bytes, half a surrogate pair, a number out of range and a repeated key, of
//! which the last counts. bun adds comments, trailing commas, text after the end, and JavaScript's
//! quotes, escapes, numbers and white space. If any of these stopped this reader, a package could
//! hide its scripts from it.

use std::io::Read;

use serde_json::{Map, Value};

use super::{Limits, lossy};

const MAX_DEPTH: usize = 128;
const CHUNK: u64 = 64 << 10;

pub enum Failure {
    Malformed,
    PastLimit(String),
}

type Parsed<T> = Result<T, Failure>;

pub fn parse(source: impl Read, limits: Limits, fields: Option<&[&str]>) -> Parsed<Value> {
    let chunk = Vec::with_capacity(CHUNK as usize);
    Parser { source, chunk, at: 0, limits, values: 0, kept: 0 }.value(0, fields)
}

struct Parser<R> {
    source: R,
    chunk: Vec<u8>,
    at: usize,
    limits: Limits,
    values: usize,
    /// Bytes of text.
    kept: usize,
}

impl<R: Read> Parser<R> {
    fn peek(&mut self) -> Option<u8> {
        if self.at == self.chunk.len() {
            self.at = 0;
            self.chunk.clear();
            self.source.by_ref().take(CHUNK).read_to_end(&mut self.chunk).ok()?;
        }
        self.chunk.get(self.at).copied()
    }

    fn next(&mut self) -> Parsed<u8> {
        let byte = self.peek().ok_or(Failure::Malformed)?;
        self.at += 1;
        Ok(byte)
    }

    /// The next byte that is neither white space nor part of a comment.
    fn peek_token(&mut self) -> Option<u8> {
        loop {
            match self.peek()? {
                // Outside a string, what is not ASCII is a byte-order mark or some kind of space.
                b' ' | b'\t'..=b'\r' | 0x80.. => self.at += 1,
                b'/' => self.skip_comment().ok()?,
                byte => return Some(byte),
            }
        }
    }

    fn skip_comment(&mut self) -> Parsed<()> {
        self.at += 1;
        if self.next()? == b'*' {
            let mut previous = 0;
            while (std::mem::replace(&mut previous, self.next()?), previous) != (b'*', b'/') {}
        } else {
            // JavaScript also ends a line at U+2028 and U+2029.
            let mut last = [0; 3];
            while !matches!(last, [.., b'\n' | b'\r'] | [0xe2, 0x80, 0xa8 | 0xa9]) {
                last = [last[1], last[2], self.next()?];
            }
        }
        Ok(())
    }

    fn accept(&mut self, byte: u8) -> bool {
        let is_next = self.peek_token() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    fn value(&mut self, depth: usize, fields: Option<&[&str]>) -> Parsed<Value> {
        self.values += 1;
        if self.values > self.limits.values {
            return Err(Failure::PastLimit(self.limits.too_many_values()));
        } else if depth > MAX_DEPTH {
            let why = format!("it is nested deeper than the limit of {MAX_DEPTH} levels");
            return Err(Failure::PastLimit(why));
        }
        match self.peek_token() {
            Some(b'{') => self.object(depth, fields).map(Value::Object),
            Some(b'[') => {
                let mut items = Vec::new();
                self.each_until(b']', |it| it.value(depth + 1, None).map(|item| items.push(item)))?;
                Ok(items.into())
            }
            Some(b'"' | b'\'' | b'`') => self.string().map(Value::String),
            _ => self.literal(),
        }
    }

    fn object(&mut self, depth: usize, fields: Option<&[&str]>) -> Parsed<Map<String, Value>> {
        let mut members = Map::new();
        self.each_until(b'}', |parser| {
            let kept_before = parser.kept;
            let key = parser.string()?;
            if !parser.accept(b':') {
                return Err(Failure::Malformed);
            }
            if fields.is_some_and(|fields| !fields.contains(&&*key)) {
                parser.kept = kept_before;
                return parser.skip_value();
            }
            members.insert(key, parser.value(depth + 1, None)?);
            Ok(())
        })?;
        Ok(members)
    }

    fn each_until(&mut self, end: u8, mut item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        self.at += 1;
        while !self.accept(end) {
            item(self)?;
            if !self.accept(b',') && self.peek_token() != Some(end) {
                return Err(Failure::Malformed);
            }
        }
        Ok(())
    }

    /// Takes the next byte as part of something that stays in memory.
    fn keep(&mut self) -> Parsed<u8> {
        self.kept += 1;
        if self.kept > self.limits.kept_mib << 20 {
            let mib = self.limits.kept_mib;
            return Err(Failure::PastLimit(format!(
                "the fields that buildjail needs are larger than the limit of {mib} MiB"
            )));
        }
        self.next()
    }

    fn literal(&mut self) -> Parsed<Value> {
        let mut word = String::new();
        while self.peek().is_some_and(|it| it.is_ascii_alphanumeric() || b"+-._".contains(&it)) {
            word.push(self.keep()?.into());
        }
        let out_of_range = |_| word.parse::<f64>().map(Value::from);
        // No reader needs the value of a number such as `0x10` or `1_0`.
        let is_number = word.trim_start_matches(['-', '.']).starts_with(|c: char| c.is_numeric());
        let value = word.parse().or_else(out_of_range).ok();
        value.or(is_number.then_some(Value::Null)).ok_or(Failure::Malformed)
    }

    fn string(&mut self) -> Parsed<String> {
        let quote =
            Some(self.next()?).filter(|it| b"\"'`".contains(it)).ok_or(Failure::Malformed)?;
        // Escapes that follow each other are decoded together, since two may form one character.
        let (mut bytes, mut units) = (Vec::new(), Vec::new());
        loop {
            let byte = self.keep()?;
            if byte == b'\\' {
                units.push(self.escape()?);
                continue;
            }
            if !units.is_empty() {
                bytes.extend(String::from_utf16_lossy(&std::mem::take(&mut units)).bytes());
            }
            if byte == quote {
                return Ok(lossy(bytes));
            }
            bytes.push(byte);
        }
    }

    fn escape(&mut self) -> Parsed<u16> {
        Ok(match self.next()? {
            b'b' => 8,
            b't' => 9,
            b'n' => 10,
            b'v' => 11,
            b'f' => 12,
            b'r' => 13,
            b'x' => self.hexadecimal(2)?,
            b'u' => self.hexadecimal(4)?,
            byte => byte.into(),
        })
    }

    fn hexadecimal(&mut self, digits: usize) -> Parsed<u16> {
        (0..digits).try_fold(0, |unit, _| {
            let digit = char::from(self.next()?).to_digit(16).ok_or(Failure::Malformed)?;
            Ok(unit << 4 | digit as u16)
        })
    }

    /// Goes to the end of an object's member, checking only that quotes and brackets close.
    fn skip_value(&mut self) -> Parsed<()> {
        let (mut depth, mut quote) = (0usize, 0);
        loop {
            // Nearly all of a large file passes through this loop, so it calls nothing.
            let (chunk, mut at) = (&self.chunk[..], self.at);
            let end = chunk.len();
            while at < end {
                match chunk[at] {
                    b'"' | b'\'' | b'`' | b'\\' | b'/' | b'[' | b']' | b'{' | b'}' => break,
                    b',' if depth == 0 => break,
                    _ => at += 1,
                }
            }
            self.at = at;
            match self.peek().ok_or(Failure::Malformed)? {
                b'\\' => {
                    self.at += 1;
                    self.peek().ok_or(Failure::Malformed)?;
                }
                byte if byte == quote => quote = 0,
                _ if quote != 0 => {}
                byte @ (b'"' | b'\'' | b'`') => quote = byte,
                b'/' => {
                    self.skip_comment()?;
                    continue;
                }
                b',' | b'}' | b']' if depth == 0 => return Ok(()),
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
            self.at += 1;
        }
    }
}
