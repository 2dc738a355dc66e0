//! The format of a cache entry. Everything here is a pure function on bytes.
//!
//! ```text
//! MAGIC | VERSION: u32 | file contents | Index | its length: u64 | BLAKE3 of all before
//! ```

use serde::{Deserialize, Serialize};

pub const VERSION: u32 = 2;
const MAGIC: &[u8; 16] = b"buildjail-cache\n";
pub const HEAD: usize = MAGIC.len() + 4;
pub const CHECKSUM: usize = blake3::OUT_LEN;
pub const TAIL: usize = 8 + CHECKSUM;
pub const LONGEST_INDEX: u64 = 64 << 20;

pub fn head() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes()].concat()
}

pub struct Layout {
    /// Of an earlier one, only [`package_of`] is read.
    pub version: u32,
    pub contents: u64,
    pub index: usize,
    pub checksum: [u8; CHECKSUM],
}

impl Layout {
    /// From the two ends of an entry that has `length` bytes.
    pub fn parse(start: &[u8; HEAD], end: &[u8; TAIL], length: u64) -> Option<Self> {
        let (index, checksum) = end.split_first_chunk()?;
        let index = Some(u64::from_le_bytes(*index)).filter(|&index| index <= LONGEST_INDEX)?;
        let contents = length.checked_sub(index + (HEAD + TAIL) as u64)?;
        let checksum = checksum.try_into().ok()?;
        let version = u32::from_le_bytes(start.strip_prefix(MAGIC)?.try_into().ok()?);
        let layout = Self { version, contents, index: index as usize, checksum };
        (1..=VERSION).contains(&version).then_some(layout)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Index<'a> {
    pub key: [u8; blake3::OUT_LEN],
    /// For `cache list`.
    pub package: &'a [u8],
    /// A run of [`Input`]s.
    pub inputs: &'a [u8],
    /// A run of [`Change`]s. They stay packed, since there may be tens of thousands.
    pub changes: &'a [u8],
    /// A run of [`Dated`] files.
    pub times: &'a [u8],
    /// Set if the build could have used the processor's extensions.
    pub processor: Option<Digest>,
    /// A run of paths: the scripts that the build read.
    pub scripts: &'a [u8],
    /// A run of paths: the places that the build missed in its home.
    pub missed_in_home: &'a [u8],
}

/// Every version's index starts with the key and the package.
pub fn package_of(index: &[u8]) -> Option<&[u8]> {
    let ((_key, package), _) =
        postcard::take_from_bytes::<([u8; blake3::OUT_LEN], _)>(index).ok()?;
    Some(package)
}

/// A file whose time the build asked for.
#[derive(Serialize, Deserialize)]
pub struct Dated<'a> {
    pub path: &'a [u8],
    pub rank: Rank,
}

/// Where a time lies among those of the package's [`Dated`] files.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rank {
    pub older: usize,
    pub not_newer: usize,
    pub is_future: bool,
}

/// Something outside the package that the build depended on.
#[derive(Serialize, Deserialize)]
pub struct Input<'a> {
    pub path: &'a [u8],
    pub usage: Usage,
    pub digest: Digest,
}

pub type Digest = [u8; 16];

/// How much of a path counts, least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Usage {
    /// Whether it exists, its kind, and a link's target.
    Exists,
    /// Also a file's mode and content: to make, a file's time stands for what it holds.
    Probed,
    /// Also a folder's mode and names.
    Read,
    /// Everything below it.
    Tree,
}

/// One step of a depth-first walk that starts in the package's folder.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change<'a> {
    Remove(&'a [u8]),
    /// Goes into a folder, which is made if need be.
    Enter(&'a [u8]),
    /// Sets the folder's mode and goes back up. The last one is for the package's own.
    Leave(u16),
    Link(&'a [u8], &'a [u8]),
    File(&'a [u8], NewFile),
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NewFile {
    pub mode: u16,
    /// How many of the entry's next content bytes are this file's. None are, for a further name.
    pub size: u64,
    /// Shared by the names of one file.
    pub link_group: Option<u64>,
    /// Set where the build chose a time in the past, as unpacking an archive does.
    pub modified: Option<(i64, u32)>,
}

impl<'a> Index<'a> {
    /// Accepts only changes that stay in the package, set no set-ID bit and use up `contents` bytes.
    pub fn parse(bytes: &'a [u8], contents: u64) -> Option<Self> {
        let (index, []) = postcard::take_from_bytes::<Self>(bytes).ok()? else { return None };
        let is_name = |name: &[u8]| {
            !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| b"/\0".contains(byte))
        };
        let is_mode = |mode: u16| mode & !0o1777 == 0;
        let (mut depth, mut unused) = (1_u64, contents);
        for change in unpack(index.changes) {
            let is_valid = depth > 0
                && match change? {
                    Change::Remove(name) | Change::Link(name, _) => is_name(name),
                    Change::Enter(name) => {
                        depth += 1;
                        is_name(name)
                    }
                    Change::Leave(mode) => {
                        depth -= 1;
                        is_mode(mode)
                    }
                    Change::File(name, file) => {
                        unused = unused.checked_sub(file.size)?;
                        is_name(name) && is_mode(file.mode)
                    }
                };
            is_valid.then_some(())?;
        }
        let has_inputs = unpack::<Input>(index.inputs).all(|input| input.is_some())
            && unpack::<Dated>(index.times).all(|dated| dated.is_some());
        (has_inputs && depth == 0 && unused == 0).then_some(index)
    }

    pub fn inputs(&self) -> impl Iterator<Item = Input<'a>> {
        unpack(self.inputs).flatten()
    }

    pub fn times(&self) -> impl Iterator<Item = Dated<'a>> {
        unpack(self.times).flatten()
    }

    pub fn changes(&self) -> impl Iterator<Item = Change<'a>> {
        unpack(self.changes).flatten()
    }
}

pub fn pack(item: &impl Serialize, out: impl std::io::Write) -> std::io::Result<()> {
    postcard::to_io(item, out).map(drop).map_err(std::io::Error::other)
}

/// Ends after the first `None`, which stands for bytes that are no `T`.
pub fn unpack<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> impl Iterator<Item = Option<T>> {
    std::iter::from_fn(move || {
        let next = Some(std::mem::take(&mut bytes)).filter(|next| !next.is_empty())?;
        Some(postcard::take_from_bytes(next).ok().map(|(item, rest)| {
            bytes = rest;
            item
        }))
    })
}

#[cfg(test)]
mod tests {
    use super::Change::{Enter, File, Leave, Link, Remove};
    use super::*;

    fn index_of(changes: &[Change]) -> Vec<u8> {
        let (mut packed, mut bytes) = (Vec::new(), Vec::new());
        changes.iter().for_each(|change| pack(change, &mut packed).unwrap());
        let index = Index { key: [7; 32], package: b"/p", changes: &packed, ..Index::default() };
        pack(&index, &mut bytes).unwrap();
        bytes
    }

    fn file(name: &[u8], mode: u16, size: u64) -> Change<'_> {
        File(name, NewFile { mode, size, link_group: None, modified: None })
    }

    #[test]
    fn changes_that_could_leave_the_package_are_refused() {
        let end = || Leave(0o755);
        for changes in [
            vec![file(b"../x", 0o644, 3), end()],
            vec![Enter(b".."), file(b"x", 0o644, 3), end(), end()],
            vec![end(), file(b"x", 0o644, 3)],
            vec![file(b"x", 0o4755, 3), end()],
            vec![file(b"x", 0o644, 4), end()],
            vec![file(b"x", 0o644, 3)],
        ] {
            assert!(Index::parse(&index_of(&changes), 3).is_none(), "{changes:?}");
        }
    }

    #[test]
    fn an_index_reads_back_and_no_mutation_of_it_gives_a_path() {
        let changes = [
            Enter(b"d"),
            file(b"f", 0o644, 3),
            Leave(0o555),
            Link(b"l", b"/"),
            Remove(b"r"),
            Leave(0o755),
        ];
        let bytes = index_of(&changes);
        assert!(Index::parse(&bytes, 3).unwrap().changes().eq(changes));
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut mutant = bytes.clone();
            for _ in 0..random.usize(1..4) {
                mutant[random.usize(32..bytes.len())] = random.u8(..);
            }
            for change in Index::parse(&mutant, 3).iter().flat_map(Index::changes) {
                if let Enter(name) | Remove(name) | Link(name, _) | File(name, _) = change {
                    assert!(!name.contains(&b'/') && name != b"." && name != b"..");
                }
            }
        }
    }
}
