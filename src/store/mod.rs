//! What buildjail keeps on disk.
