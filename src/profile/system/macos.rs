//! What a build reads of macOS.

/// The last two are Homebrew's and MacPorts', whose libraries the tools of other installers link.
pub const PREFIXES: &[&str] = &["/usr", "/usr/local", "/opt/homebrew", "/opt/local"];

/// Not `/System` whole: the data volume, homes included, is mounted in `/System/Volumes`.
#[rustfmt::skip]
pub const TREES: &[&str] = &[
    "/bin", "/sbin", "/System/Library", "/System/Cryptexes", "/System/Volumes/Preboot/Cryptexes",
    "/Library/Apple", "/var/db/timezone", "/var/db/dyld", "/var/select", "/nix/store",
    // Xcode and the command-line tools
    "/Library/Developer", "/Applications/Xcode.app", "/var/db/xcode_select_link",
    // gyp asks pkgutil for their version. It reads these receipts, and those in /Library/Apple.
    "/var/db/receipts", "/Library/Receipts",
    // Languages from installers
    "/Library/Frameworks", "/Library/Java", "/Library/Perl", "/Library/Python", "/Library/Ruby",
    "/opt/local/Library/Frameworks",
];

pub const TREES_IF_ON_PATH: &[&str] = &[];

pub const LOCAL_BIN: &str = "/usr/local/bin";

/// Yarn keeps root's settings here.
pub const SECRETS: &[&str] = &["/usr/local/share/.yarnrc", "/usr/local/share/.npmrc"];

#[rustfmt::skip]
pub const PUBLIC: &[&str] = &[
    // Accounts, names and time
    "/private/etc/passwd", "/private/etc/group", "/private/etc/hosts", "/private/etc/services",
    "/private/etc/protocols", "/private/etc/localtime",
    // Python fails on one that exists and cannot be read.
    "/private/etc/apache2/mime.types",
    // Shells
    "/private/etc/profile", "/private/etc/bashrc", "/private/etc/shells", "/private/etc/paths",
    "/private/etc/paths.d",
    // TLS settings and public certificates. Homebrew's Node does not start without its own.
    "/private/etc/ssl/openssl.cnf", "/private/etc/ssl/cert.pem", "/private/etc/ssl/certs",
    "/opt/homebrew/etc/openssl@3/openssl.cnf", "/opt/homebrew/etc/openssl@4/openssl.cnf",
    "/opt/homebrew/etc/ca-certificates/cert.pem", "/usr/local/etc/openssl@3/openssl.cnf",
    "/usr/local/etc/openssl@4/openssl.cnf", "/usr/local/etc/ca-certificates/cert.pem",
    // Homebrew's clang, and the record that Xcode's licence was accepted
    "/opt/homebrew/etc/clang", "/usr/local/etc/clang",
    "/Library/Preferences/com.apple.dt.Xcode.plist",
];
