//! The names of the variables that builds need. A `*` at either end stands for any text.

use super::is_secret_name;
use super::names::same;

#[rustfmt::skip]
const SESSION: &[&str] = &[
    "PATH", "TERM", "COLORTERM", "TERM_PROGRAM", "COLUMNS", "LINES", "NO_COLOR", "FORCE_COLOR",
    "CLICOLOR", "CLICOLOR_FORCE", "LANG", "LANGUAGE", "LC_*", "LOCALE_ARCHIVE", "TZ", "TZDIR",
    "USER", "LOGNAME", "SHELL", "CI", "CONTINUOUS_INTEGRATION", "SOURCE_DATE_EPOCH", "DO_NOT_TRACK",
    "DISABLE_OPENCOLLECTIVE", "ADBLOCK", "SCARF_ANALYTICS", "HUSKY",
];

#[rustfmt::skip]
const NODE: &[&str] = &[
    "INIT_CWD", "PROJECT_CWD", "NODE", "NODE_ENV", "NODE_OPTIONS", "NODE_PATH", "NODE_NO_WARNINGS",
    "NODE_GYP_FORCE_PYTHON", "NODEJS_ORG_MIRROR", "UV_THREADPOOL_SIZE", "npm_command",
    "npm_execpath", "npm_node_execpath", "npm_lifecycle_*", "npm_package_*", "PNPM_SCRIPT_SRC_DIR",
    "GYP_DEFINES", "GYP_GENERATORS", "GYP_CROSSCOMPILE", "JOBS", "*_SKIP_DOWNLOAD",
    "*_SKIP_BROWSER_DOWNLOAD", "*_SKIP_CHROMIUM_DOWNLOAD", "*_SKIP_BINARY_DOWNLOAD",
    "CYPRESS_INSTALL_BINARY", "SHARP_IGNORE_GLOBAL_LIBVIPS", "SHARP_FORCE_GLOBAL_LIBVIPS",
    "ELECTRON_MIRROR", "ELECTRON_RUN_AS_NODE",
];

/// Each also passes with a target after it, as gyp (`CC_host`) and the cc crate spell it.
#[rustfmt::skip]
const COMPILER: &[&str] = &[
    "CC", "CXX", "CPP", "FC", "AR", "AS", "LD", "LINK", "NM", "RANLIB", "STRIP", "OBJCOPY",
    "OBJDUMP", "READELF", "CFLAGS", "CXXFLAGS", "CPPFLAGS", "FFLAGS", "ASFLAGS", "ARFLAGS",
    "LDFLAGS",
];

#[rustfmt::skip]
const BUILD: &[&str] = &[
    "LIBS", "LDLIBS", "CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH",
    "LD_LIBRARY_PATH", "LD_RUN_PATH", "CROSS_COMPILE", "ARCH", "ARCHFLAGS", "GCC_COLORS", "HOST_CC",
    "HOST_CXX", "HOST_CFLAGS", "TARGET_CC", "TARGET_CXX", "TARGET_AR", "TARGET_CFLAGS",
    "TARGET_CXXFLAGS", "PKG_CONFIG", "PKG_CONFIG_*", "ACLOCAL_PATH", "MAKE", "MAKEFLAGS",
    "GNUMAKEFLAGS", "MFLAGS", "MAKELEVEL", "V", "VERBOSE", "CMAKE_*", "NINJA_STATUS", "OPENSSL_DIR",
    "OPENSSL_LIB_DIR", "OPENSSL_INCLUDE_DIR", "OPENSSL_STATIC", "OPENSSL_NO_VENDOR",
    "LIBCLANG_PATH", "BINDGEN_EXTRA_CLANG_ARGS", "SDKROOT", "DEVELOPER_DIR",
    "MACOSX_DEPLOYMENT_TARGET", "NIX_CC*", "NIX_BINTOOLS*", "NIX_CFLAGS_*", "NIX_LDFLAGS*",
    "NIX_HARDENING_ENABLE", "NIX_PKG_CONFIG_*", "NIX_STORE", "NIX_LD", "NIX_LD_LIBRARY_PATH",
];

#[rustfmt::skip]
const RUST: &[&str] = &[
    "CARGO", "CARGO_MAKEFLAGS", "CARGO_INCREMENTAL", "CARGO_NET_OFFLINE", "CARGO_BUILD_JOBS",
    "CARGO_BUILD_TARGET", "CARGO_BUILD_RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS", "CARGO_PROFILE_*",
    "CARGO_TARGET_*", "CARGO_TERM_*", "RUSTC", "RUSTDOC", "RUSTFLAGS", "RUSTDOCFLAGS",
    "RUST_BACKTRACE", "RUST_MIN_STACK", "RUSTUP_HOME", "RUSTUP_TOOLCHAIN",
];

#[rustfmt::skip]
const TOOLCHAINS: &[&str] = &[
    "PYTHON", "PYTHONUNBUFFERED", "PYTHONDONTWRITEBYTECODE", "PYTHONIOENCODING", "PYTHONUTF8",
    "PYTHONHASHSEED", "VIRTUAL_ENV", "CONDA_PREFIX", "CONDA_BUILD_SYSROOT", "JAVA_HOME", "GOROOT",
    "GOOS", "GOARCH", "GOARM", "GOAMD64", "GOFLAGS", "GOTOOLCHAIN", "CGO_*", "PYENV_ROOT",
    "PYENV_VERSION", "RBENV_ROOT", "RBENV_VERSION", "NODENV_ROOT", "NODENV_VERSION", "GOENV_ROOT",
    "GOENV_VERSION", "ASDF_DIR", "ASDF_DATA_DIR", "MISE_DATA_DIR",
    "VOLTA_HOME", "_VOLTA_TOOL_RECURSION", "NVM_DIR", "NVM_BIN", "NVM_INC",
    "PNPM_HOME", "COREPACK_HOME", "COREPACK_ROOT", "HOMEBREW_PREFIX", "HOMEBREW_CELLAR",
];

/// The system's own, and what `vcvarsall.bat` sets for MSVC.
#[rustfmt::skip]
const WINDOWS: &[&str] = &[
    "PATHEXT", "COMSPEC", "SYSTEMROOT", "SYSTEMDRIVE", "WINDIR", "OS", "PROCESSOR_*",
    "NUMBER_OF_PROCESSORS", "PROGRAMFILES*", "PROGRAMW6432", "PROGRAMDATA", "COMMONPROGRAM*",
    "USERNAME", "INCLUDE", "LIB", "LIBPATH", "VCINSTALLDIR", "VSINSTALLDIR", "VSCMD_*",
    "WINDOWSSDK*", "ALLUSERSPROFILE", "PUBLIC", "DRIVERDATA", "PSMODULEPATH", "COMPUTERNAME",
    "USERDOMAIN", "VCTOOLS*", "VCIDEINSTALLDIR", "VCTARGETSPATH", "VISUALSTUDIOVERSION", "*COMNTOOLS",
    "DEVENVDIR", "UCRTVERSION", "UNIVERSALCRTSDKDIR", "WINDOWSLIBPATH", "EXTENSIONSDKDIR",
    "EXTERNAL_INCLUDE", "NETFXSDKDIR", "FRAMEWORKDIR*", "FRAMEWORKVERSION*", "PLATFORM", "CL", "_CL_",
    "_LINK_", "GYP_MSVS_VERSION", "GYP_MSVS_OVERRIDE_PATH", "VCPKG_ROOT", "MSYSTEM",
];

/// What follows `npm_config_`, in lower case. Settings that name a place in the real home, such as
/// `cache` and `userconfig`, stay out so that they default to the jail's.
#[rustfmt::skip]
const NPM_CONFIG: &[&str] = &[
    "user_agent", "local_prefix", "global", "production", "omit", "include", "optional", "loglevel",
    "color", "unicode", "progress", "offline", "prefer_offline", "ignore_scripts",
    "foreground_scripts", "unsafe_perm", "registry", "node_gyp", "nodedir", "devdir", "python",
    "make", "jobs", "debug", "release", "thin", "force", "force_process_config", "msvs_version",
    "node_version", "target", "target_arch", "target_platform", "target_libc", "arch",
    "arm_version", "platform", "os", "cpu", "libc", "runtime", "disturl", "dist_url", "tarball",
    "build_from_source", "fallback_to_build", "update_binary", "napi_build_version", "openssl_fips",
    "enable_lto", "sqlite", "sqlite_libname", "cmake_*", "*_build_from_source", "*_binary_host",
    "*_binary_site", "*_binary_url", "*_mirror", "*_cdnurl", "*_download_host",
    "*_download_base_url", "*_dist_base_url", "*_local_prebuilds", "*_skip_download",
];

pub fn allows(name: &str) -> bool {
    let lower = name.to_ascii_lowercase().replace('-', "_");
    let is_listed = match lower.strip_prefix("npm_config_") {
        Some(key) => listed(NPM_CONFIG, key),
        None => {
            [SESSION, NODE, COMPILER, BUILD, RUST, TOOLCHAINS].iter().any(|list| listed(list, name))
                || is_compiler_for_target(name)
                || (listed(&["ASDF_*", "MISE_*"], name) && name.ends_with("_VERSION"))
                || (cfg!(windows) && listed(WINDOWS, name))
        }
    };
    is_listed && !lower.contains("proxy") && !is_secret_name(name.as_bytes())
}

/// Targets are in lower case, which keeps out the likes of `CC_TEST_REPORTER_ID` and `LD_PRELOAD`.
fn is_compiler_for_target(name: &str) -> bool {
    name.split_once('_').is_some_and(|(tool, target)| {
        target.starts_with(|c: char| c.is_ascii_lowercase()) && COMPILER.contains(&tool)
    })
}

fn listed(patterns: &[&str], name: &str) -> bool {
    let name = name.as_bytes();
    patterns.iter().map(|pattern| pattern.as_bytes()).any(|pattern| match pattern {
        [b'*', end @ ..] => same(&name[name.len().saturating_sub(end.len())..], end),
        [start @ .., b'*'] => same(&name[..start.len().min(name.len())], start),
        exact => same(exact, name),
    })
}
