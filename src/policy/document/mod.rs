//! Parses JSON and YAML into one tree that records where each value was written. Start at [`parse`].

mod encoding;
mod json;
mod yaml;

use std::ops::Range;

pub use encoding::Encoding;

const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Json,
    Yaml,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub line: usize,
    /// Its bytes in the text.
    pub span: Range<usize>,
}

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Bool(bool),
    Number(String),
    Text(String),
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub line: usize,
    pub key_span: Range<usize>,
    pub node: Node,
}

#[derive(Debug)]
pub struct Problem {
    pub line: usize,
    pub message: String,
}

impl Problem {
    pub fn new(line: usize, message: impl Into<String>) -> Self {
        Self { line, message: message.into() }
    }

    fn too_deep(line: usize) -> Self {
        Self::new(line, format!("nested deeper than the limit of {MAX_DEPTH} levels"))
    }
}

/// A text with no value in it is [`Value::Null`].
pub fn parse(text: &str, syntax: Syntax) -> Result<Node, Problem> {
    let lines = Lines::of(text);
    let root = match syntax {
        Syntax::Json => json::parse(text, &lines)?,
        Syntax::Yaml => yaml::parse(text, &lines)?,
    };
    Ok(root.unwrap_or_else(|| lines.node(Value::Null, 0..0)))
}

/// The offset at which each line starts.
struct Lines(Vec<usize>);

impl Lines {
    fn of(text: &str) -> Self {
        let breaks = text.match_indices(['\n', '\r']).map(|(at, _)| at);
        let breaks = breaks.filter(|&at| !text[at..].starts_with("\r\n"));
        Self([0].into_iter().chain(breaks.map(|at| at + 1)).collect())
    }

    fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&start| start <= offset)
    }

    fn node(&self, value: Value, span: Range<usize>) -> Node {
        Node { value, line: self.at(span.start), span }
    }
}
