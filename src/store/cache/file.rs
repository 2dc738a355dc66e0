//! One entry on disk.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;

use super::entry::{self, CHECKSUM, HEAD, Index, Layout, TAIL, VERSION};

pub struct Stored {
    file: File,
    layout: Layout,
    index: Vec<u8>,
}

impl Stored {
    /// Reads the index, and checks nothing more.
    pub fn read(file: File) -> Option<Self> {
        let length = file.metadata().ok()?.len();
        let (mut head, mut tail) = ([0; HEAD], [0; TAIL]);
        file.read_exact_at(&mut head, 0).ok()?;
        file.read_exact_at(&mut tail, length.checked_sub(TAIL as u64)?).ok()?;
        let layout = Layout::parse(&head, &tail, length)?;
        let mut index = vec![0; layout.index];
        file.read_exact_at(&mut index, HEAD as u64 + layout.contents).ok()?;
        Some(Self { file, layout, index })
    }

    pub fn index(&self) -> Option<Index<'_>> {
        (self.layout.version == VERSION).then(|| Index::parse(&self.index, self.layout.contents))?
    }

    pub fn package(&self) -> Option<&[u8]> {
        entry::package_of(&self.index)
    }

    pub fn is_intact(&self) -> bool {
        let covered = self.layout.contents + (HEAD + self.index.len() + TAIL - CHECKSUM) as u64;
        let mut hasher = blake3::Hasher::new();
        (&self.file).rewind().is_ok()
            && (hasher.update_reader((&self.file).take(covered)))
                .is_ok_and(|hasher| hasher.finalize() == self.layout.checksum)
    }

    /// The file, at the first byte of the contents.
    pub fn contents(&self) -> io::Result<&File> {
        (&self.file).seek(SeekFrom::Start(HEAD as u64)).map(|_| &self.file)
    }

    /// Eviction goes by this time.
    pub fn mark_used(&self) {
        let _ = self.file.set_modified(std::time::SystemTime::now());
    }
}

pub struct Writer<'a>(BufWriter<Hashed<'a>>);

struct Hashed<'a> {
    file: &'a File,
    hasher: blake3::Hasher,
    most: u64,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a File, most: u64) -> io::Result<Self> {
        let hashed = Hashed { file, hasher: blake3::Hasher::new(), most };
        let mut out = BufWriter::with_capacity(64 << 10, hashed);
        out.write_all(&entry::head()).map(|()| Self(out))
    }

    pub fn contents(&mut self) -> impl Write {
        &mut self.0
    }

    pub fn finish(mut self, index: &Index) -> io::Result<()> {
        let start = self.length()?;
        entry::pack(index, &mut self.0)?;
        let length = self.length()? - start;
        self.0.write_all(&length.to_le_bytes()).and_then(|()| self.0.flush())?;
        let checksum = self.0.get_ref().hasher.finalize();
        self.0.write_all(checksum.as_bytes()).and_then(|()| self.0.flush())
    }

    fn length(&mut self) -> io::Result<u64> {
        self.0.flush().map(|()| self.0.get_ref().hasher.count())
    }
}

impl Write for Hashed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.hasher.count() + bytes.len() as u64 > self.most {
            return Err(io::Error::other("the result is larger than BUILDJAIL_CACHE_SIZE"));
        }
        self.file.write_all(bytes)?;
        self.hasher.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
