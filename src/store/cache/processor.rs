//! The processor's extensions, which count only for a build that could have asked for them.

use std::fs::File;
use std::io::{BufRead, BufReader};

use super::digest::Hasher;
use super::entry::Digest;

pub const DESCRIPTION: &str = "/proc/cpuinfo";

/// The words with which a compiler is told to build for this processor. gcc passes `l1-cache-size`
/// on, wherever it read `-march=native`, and zig needs no telling.
pub fn is_named_by(command_line: &str) -> bool {
    command_line.split(['\0', ' ', '"', '\'']).any(|word| {
        word.contains("=native")
            || word.starts_with("l1-cache-size=")
            || matches!(word.rsplit('/').next(), Some("-xHost" | "zig"))
    })
}

pub fn digest() -> Digest {
    let lines = File::open(DESCRIPTION).into_iter().flat_map(|file| BufReader::new(file).lines());
    let mut lines = lines.map_while(Result::ok);
    let listed = lines.find(|line| line.starts_with("flags") || line.starts_with("Features"));
    Hasher::default().part(listed.unwrap_or_default()).part(detected()).short()
}

/// For a system that lists none.
fn detected() -> Vec<u8> {
    #[cfg(target_arch = "x86_64")]
    macro_rules! has {
        ($($name:tt)*) => { vec![$(u8::from(std::arch::is_x86_feature_detected!($name))),*] };
    }
    #[cfg(target_arch = "x86_64")]
    return has!("sse4.2" "sse4a" "avx" "avx2" "fma" "bmi2" "adx" "aes" "sha" "vaes" "gfni" "avx512f" "avx512vbmi2" "avx512bf16");
    #[cfg(target_arch = "aarch64")]
    macro_rules! has {
        ($($name:tt)*) => { vec![$(u8::from(std::arch::is_aarch64_feature_detected!($name))),*] };
    }
    #[cfg(target_arch = "aarch64")]
    return has!("aes" "sha2" "sha3" "crc" "lse" "dotprod" "i8mm" "bf16" "sve" "sve2");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    Vec::new()
}
