//! A locator is `NAME@REFERENCE`: yarn's own record of where it got a package.

use percent_encoding::percent_decode_str;

use crate::managers::node::Registries;
use crate::managers::node::manifest::split_specifier;
use crate::policy::Identity;

const BOUND_PROTOCOLS: [&str; 6] = ["npm:", "patch:", "file:", "portal:", "link:", "exec:"];

pub fn identity(locator: &str, registries: &[&Registries]) -> Identity {
    let Some((name, mut reference)) = split_specifier(locator) else { return Identity::Unknown };
    if reference.starts_with("virtual:") {
        reference = reference.split_once('#').map_or(reference, |(_, inner)| inner);
    }
    let (reference, bindings) = split_bindings(reference);
    if let Some(version) = reference.strip_prefix("npm:") {
        return Identity::Registry { name: name.into(), version: version.into() };
    }
    if let Some(patched) = reference.strip_prefix("patch:").and_then(patched_by_the_project) {
        return identity(&patched, registries);
    }
    // A path starts at the package that names it, so in a dependency it only looks like the project's.
    let parent = bindings.split('&').find_map(|binding| binding.strip_prefix("locator="));
    if parent.is_some_and(|parent| !is_workspace(&decode(parent))) {
        return Identity::Unknown;
    }
    // What follows the `#` of a tarball or folder is a checksum or a copy of the path.
    let place = reference.split('#').next().unwrap_or(reference);
    let is_git = !place.starts_with("file:") && !place.ends_with(".tgz");
    registries.iter().find_map(|registries| registries.identify(place)).unwrap_or_else(|| {
        Identity::Source {
            name: name.into(),
            source: if is_git { reference } else { place }.into(),
        }
    })
}

/// yarn adds `::NAME=VALUE&...` to its own protocols, with each `/` escaped. In an address, `::` is
/// a part of what is fetched.
fn split_bindings(reference: &str) -> (&str, &str) {
    let is_yarns = BOUND_PROTOCOLS.iter().any(|protocol| reference.starts_with(protocol));
    let split = reference.split_once("::");
    split.filter(|(_, bindings)| is_yarns && !bindings.contains('/')).unwrap_or((reference, ""))
}

fn is_workspace(locator: &str) -> bool {
    split_specifier(locator).is_some_and(|(_, reference)| reference.starts_with("workspace:"))
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

/// A dependency can patch another package too, and the result is then no longer that package.
fn patched_by_the_project(reference: &str) -> Option<String> {
    let (inner, patches) = reference.split_once('#')?;
    let is_own = |patch: &str| {
        let patch = patch.rsplit_once('!').map_or(patch, |(_flags, path)| path);
        let file = patch.strip_prefix("~/.yarn/patches/");
        // yarn reads any other spelling as the name of a file.
        let builtin = patch.strip_prefix("builtin<compat/").and_then(|it| it.strip_suffix('>'));
        builtin.is_some_and(|name| !name.contains('>'))
            || file.is_some_and(|file| !file.contains('/'))
    };
    decode(patches).split('&').all(is_own).then(|| decode(inner))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_registry_vouches_for_a_name() {
        let patch = "a@patch:a@npm%3A1.0.0#";
        let detour = "a@https://registry.yarnpkg.com/a/-/a-1.0.0.tgz::/../../../b/-/b-1.0.0.tgz";
        for (locator, expected) in [
            (detour, Some(detour)),
            ("a@file:a.tgz::/../b.tgz", Some("a@file:a.tgz::/../b.tgz")),
            ("a@file:a#a::hash=1&locator=p%40workspace%3A.", Some("a@file:a")),
            ("a@file:a#a::hash=1&locator=p%40npm%3A1.0.0", None),
            ("a@portal:a::locator=p%40file%3Ap%2540workspace%3A.", None),
            (&format!("{patch}builtin<>::locator=p%40npm%3A1.0.0"), None),
            (&format!("{patch}builtin<compat/>a>::locator=p%40npm%3A1.0.0"), None),
            ("@s/a@npm:1.0.0", Some("@s/a")),
            ("a@virtual:0123#npm:1.0.0::__archiveUrl=x", Some("a")),
            ("alias@https://registry.yarnpkg.com/a/-/a-1.0.0.tgz#sum", Some("a")),
            (
                "a@https://host.test/a/-/a-1.0.0.tgz#sum",
                Some("a@https://host.test/a/-/a-1.0.0.tgz"),
            ),
            ("a@https://host.test/a.git#commit=1", Some("a@https://host.test/a.git#commit=1")),
            ("a@file:./a#./a::hash=1", Some("a@file:./a")),
            (&format!("{patch}optional!builtin<compat/a>::version=1.0.0"), Some("a")),
            (&format!("{patch}~/.yarn/patches/a.patch"), Some("a")),
            (&format!("{patch}./a.patch"), Some(&format!("{patch}./a.patch"))),
            ("", None),
        ] {
            let found = identity(locator, &[&Registries::default()]);
            assert_eq!(found.pattern().as_deref(), expected, "{locator}");
        }
    }
}
