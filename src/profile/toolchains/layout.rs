//! Which parts of an installation prefix belong to its tools.

use std::path::{Path, PathBuf};

use crate::profile::modules::name_of;
use crate::profile::paths::Resolver;

const COMMON_PARTS: &[&str] =
    &["bin", "sbin", "lib", "lib32", "lib64", "libx32", "libexec", "include", "share", "sysroot"];

/// A kind of installation: the entries that identify it, and what it needs beyond the common parts.
struct Known {
    marks: &'static [&'static str],
    parts: &'static [&'static str],
    /// The tools in `bin` that link elsewhere. The rest are not checked, as there can be thousands.
    linked_out: &'static [&'static str],
}

const KNOWN: &[Known] = &[
    // Homebrew
    Known { marks: &["Cellar"], parts: &["Cellar", "opt", "Frameworks"], linked_out: &[] },
    // conda
    Known {
        marks: &["conda-meta"],
        parts: &["compiler_compat", "ssl/cacert.pem", "ssl/openssl.cnf"],
        linked_out: &["go", "mvn"],
    },
    // A Python virtual environment
    Known { marks: &["pyvenv.cfg"], parts: &["pyvenv.cfg"], linked_out: &["python", "python3"] },
    // Go
    Known {
        marks: &["VERSION", "pkg", "src"],
        parts: &["VERSION", "pkg", "src", "api", "misc", "go.env"],
        linked_out: &[],
    },
    // Maven
    Known {
        marks: &["boot", "conf", "lib"],
        parts: &["boot", "conf/logging", "conf/toolchains.xml"],
        linked_out: &[],
    },
    // A JDK
    Known {
        marks: &["release", "lib"],
        parts: &["release", "jmods", "jre", "conf/security", "conf/logging.properties"],
        linked_out: &[],
    },
];

pub struct Layout {
    /// They need not exist.
    pub parts: Vec<PathBuf>,
    /// For a known kind of installation, the only tools in `bin` that are worth following.
    pub linked_out: Option<&'static [&'static str]>,
}

impl Layout {
    pub fn of(prefix: &Path, disk: &Resolver) -> Self {
        let listing = disk.list(prefix);
        let names: Vec<&str> = listing.iter().filter_map(|(name, _)| name.to_str()).collect();
        let known = KNOWN.iter().find(|known| known.marks.iter().all(|mark| names.contains(mark)));
        // `~/.local/share` holds keyrings and the data of every desktop program.
        let is_personal = |name: &str| name == "share" && name_of(prefix) == ".local";
        let parts = names
            .iter()
            .filter(|name| (COMMON_PARTS.contains(name) || is_triple(name)) && !is_personal(name))
            .chain(known.into_iter().flat_map(|known| known.parts));
        Self {
            parts: parts.map(|name| prefix.join(name)).collect(),
            linked_out: known.map(|known| known.linked_out),
        }
    }
}

/// Whether a file in an installation's `bin` is code that its tools load, though not executable.
pub fn is_part_of_a_tool(name: &str) -> bool {
    const CODE: &[&str] =
        &[".sh", ".bash", ".py", ".rb", ".pl", ".js", ".cjs", ".mjs", ".jar", ".so"];
    CODE.iter().any(|ending| name.ends_with(ending))
        && !name.starts_with('.')
        && !crate::profile::is_secret_name(name.as_bytes())
}

/// Whether `name` is a target such as `aarch64-linux-gnu`, where a cross compiler keeps its files.
fn is_triple(name: &str) -> bool {
    #[rustfmt::skip]
    const MACHINES: &[&str] = &[
        "x86_64", "i386", "i486", "i586", "i686", "aarch64", "arm", "riscv", "powerpc", "ppc",
        "s390", "mips", "loongarch", "sparc", "wasm", "xtensa",
    ];
    const SYSTEMS: &[&str] = &["linux", "none", "elf", "mingw32", "apple", "wasi", "unknown"];
    MACHINES.iter().any(|machine| name.starts_with(machine))
        && name.split('-').skip(1).any(|word| SYSTEMS.contains(&word))
}
