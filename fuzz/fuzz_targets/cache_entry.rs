//! The checksum is left out, since whoever writes an entry can make it right.
#![no_main]

use buildjail::store::cache::entry::{Change, Index, Layout};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((head, tail)) = bytes.first_chunk().zip(bytes.last_chunk())
        && let Some(layout) = Layout::parse(head, tail, bytes.len() as u64)
    {
        assert!(layout.contents as usize + layout.index < bytes.len());
    }
    let Some((&contents, index)) = bytes.split_first() else { return };
    let Some(index) = Index::parse(index, contents.into()) else { return };
    let (mut depth, mut used) = (1_u32, 0);
    for change in index.changes() {
        assert!(depth > 0);
        match &change {
            Change::Enter(_) => depth += 1,
            Change::Leave(_) => depth -= 1,
            Change::File(_, file) => {
                assert_eq!(file.mode & 0o6000, 0);
                used += file.size;
            }
            _ => {}
        }
        if let Change::Enter(name)
        | Change::Remove(name)
        | Change::Link(name, _)
        | Change::File(name, _) = change
        {
            assert!(!name.contains(&b'/') && !matches!(name, b"" | b"." | b".."));
        }
    }
    assert_eq!((depth, used), (0, contents.into()));
});
