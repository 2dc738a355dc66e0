//! What a build reads of macOS.

pub const PREFIXES: &[&str] = &["/usr", "/usr/local"];

/// Not `/System` whole: the data volume, homes included, is mounted in `/System/Volumes`.
#[rustfmt::skip]
pub const TREES: &[&str] = &[
    "/bin", "/sbin", "/System/Library", "/System/Cryptexes", "/System/Volumes/Preboot/Cryptexes",
    "/Library/Apple", "/Library/Developer", "/Library/Frameworks", "/Applications/Xcode.app",
    "/var/db/timezone", "/var/db/dyld", "/var/db/xcode_select_link", "/var/select", "/nix/store",
];

pub const TREES_IF_ON_PATH: &[&str] = &[];

pub const LOCAL_BIN: &str = "/usr/local/bin";

pub const SECRETS: &[&str] = &[];

#[rustfmt::skip]
pub const PUBLIC: &[&str] = &[
    "/private/etc/passwd", "/private/etc/group", "/private/etc/hosts", "/private/etc/services",
    "/private/etc/protocols", "/private/etc/localtime", "/private/etc/profile",
    "/private/etc/shells", "/private/etc/ssl/openssl.cnf", "/private/etc/ssl/cert.pem",
    "/private/etc/ssl/certs",
];
