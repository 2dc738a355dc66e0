//! The digests of large files, kept between runs so that a compiler is not hashed for every script.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use super::digest::Hasher;
use super::entry::CHECKSUM;

/// A smaller file is hashed about as fast as it is looked up.
const SMALLEST: u64 = 32 << 10;
const MOST_FILES: usize = 1024;
/// Some file systems round times to two seconds, so a further write could leave them as they are.
const SETTLED: Duration = Duration::from_secs(2);

/// A hash of all that tells one state of one file from another.
type Stamp = [u8; blake3::OUT_LEN];
const RECORD: usize = 2 * blake3::OUT_LEN;

#[derive(Default)]
pub struct Remembered {
    /// Device and inode numbers mean nothing on the next machine that gets the cache's folder.
    boot: Vec<u8>,
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    /// Each with the turn of its last use.
    digests: HashMap<Stamp, (blake3::Hash, usize)>,
    turn: usize,
    has_news: bool,
}

impl Remembered {
    /// A missing or damaged file remembers nothing.
    pub fn load(file: Option<File>) -> Self {
        let mut bytes = Vec::new();
        let most = (MOST_FILES * RECORD + CHECKSUM) as u64;
        let _ = file.map(|file| file.take(most).read_to_end(&mut bytes));
        let intact = bytes.split_last_chunk().filter(|(it, sum)| blake3::hash(it) == **sum);
        let mut files = Files::default();
        for record in intact.map_or(&[][..], |(records, _)| records).chunks_exact(RECORD) {
            if let Some((stamp, digest)) = record.first_chunk().zip(record.last_chunk()) {
                files.put(*stamp, (*digest).into());
            }
        }
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self { boot, files: files.into() }
    }

    pub fn has_news(&self) -> bool {
        self.lock().has_news
    }

    /// Writes those that were used last, oldest first, and a checksum.
    pub fn save(&self, mut out: impl Write) -> io::Result<()> {
        let files = self.lock();
        let mut records: Vec<_> = files.digests.iter().collect();
        records.sort_by_key(|(_, (_, turn))| *turn);
        let kept = &records[records.len().saturating_sub(MOST_FILES)..];
        let bytes = kept.iter().flat_map(|(stamp, (digest, _))| [**stamp, (*digest).into()]);
        let bytes: Vec<u8> = bytes.flatten().collect();
        out.write_all(&bytes).and_then(|()| out.write_all(blake3::hash(&bytes).as_bytes()))
    }

    pub fn digest_of(&self, file: &File) -> io::Result<blake3::Hash> {
        self.digest_at(file, SystemTime::now())
    }

    fn digest_at(&self, file: &File, now: SystemTime) -> io::Result<blake3::Hash> {
        let hash = || Ok(blake3::Hasher::new().update_reader(file)?.finalize());
        let status = file.metadata()?;
        let age = Duration::from_secs(status.ctime().unsigned_abs() + 1) + SETTLED;
        if status.len() < SMALLEST || now.duration_since(SystemTime::UNIX_EPOCH).ok() < Some(age) {
            return hash();
        }
        let (stamp, mut files) = (self.stamp(&status), self.lock());
        let known = files.digests.get(&stamp).map(|(digest, _)| *digest);
        // A write during the hashing moves the change time, and so this stamp never comes again.
        let digest = known.map_or_else(hash, Ok)?;
        files.has_news |= known.is_none();
        files.put(stamp, digest);
        Ok(digest)
    }

    /// No program can set a change time, as it can a modification time.
    fn stamp(&self, status: &Metadata) -> Stamp {
        let mut stamp = Hasher::default();
        stamp.part(&self.boot).number(status.dev()).number(status.ino()).number(status.len());
        stamp.number(status.mtime()).number(status.mtime_nsec());
        stamp.number(status.ctime()).number(status.ctime_nsec()).finish().into()
    }

    fn lock(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Files {
    fn put(&mut self, stamp: Stamp, digest: blake3::Hash) {
        self.turn += 1;
        self.digests.insert(stamp, (digest, self.turn));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Seek;
    use std::os::unix::fs::FileExt;

    fn holding(bytes: &[u8]) -> File {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(bytes, 0).unwrap();
        file
    }

    /// The digest, and whether the file had to be read for it.
    fn look_up(saved: &[u8], mut file: &File) -> (blake3::Hash, bool, Vec<u8>) {
        let (remembered, mut again) = (Remembered::load(Some(holding(saved))), Vec::new());
        file.rewind().unwrap();
        let digest = remembered.digest_at(file, SystemTime::now() + 10 * SETTLED).unwrap();
        remembered.save(&mut again).unwrap();
        (digest, file.stream_position().unwrap() > 0, again)
    }

    #[test]
    fn a_file_is_read_again_only_if_it_or_the_record_has_changed() {
        let mut content = vec![1; SMALLEST as usize];
        let file = holding(&content);
        let (digest, was_read, saved) = look_up(b"", &file);
        assert!(was_read && digest == blake3::hash(&content));
        assert_eq!(look_up(&saved, &file), (digest, false, saved.clone()));

        let mut damaged = saved.clone();
        damaged[RECORD - 1] ^= 1;
        assert_eq!(look_up(&damaged, &file), (digest, true, saved.clone()));

        let before = file.metadata().unwrap();
        let change_time = |it: &Metadata| (it.ctime(), it.ctime_nsec());
        content[0] = 2;
        while change_time(&file.metadata().unwrap()) == change_time(&before) {
            file.write_all_at(&content, 0).unwrap();
            file.set_modified(before.modified().unwrap()).unwrap();
        }
        assert_eq!(look_up(&saved, &file).0, blake3::hash(&content));
    }

    #[test]
    fn a_file_that_has_just_been_written_is_not_remembered() {
        let (remembered, now) = (Remembered::default(), SystemTime::now());
        remembered.digest_at(&holding(&[1; SMALLEST as usize]), now).unwrap();
        assert!(!remembered.has_news());
    }
}
