//! A locator is `NAME@REFERENCE`: yarn's own record of where it got a package.

use percent_encoding::percent_decode_str;

use crate::managers::manifest::split_specifier;
use crate::managers::npm::Registries;
use crate::policy::Identity;

pub fn identity(locator: &str, registries: &[&Registries]) -> Identity {
    let Some((name, mut reference)) = split_specifier(locator) else { return Identity::Unknown };
    if reference.starts_with("virtual:") {
        reference = reference.split_once('#').map_or(reference, |(_, inner)| inner);
    }
    let reference = reference.split_once("::").map_or(reference, |(start, _bindings)| start);
    if let Some(version) = reference.strip_prefix("npm:") {
        return Identity::Registry { name: name.into(), version: version.into() };
    }
    if let Some(patched) = reference.strip_prefix("patch:").and_then(patched_by_the_project) {
        return identity(&patched, registries);
    }
    // What follows the `#` of a tarball or folder is a checksum or a copy of the path.
    let place = reference.split('#').next().unwrap_or(reference);
    let public = place.replacen("https://registry.yarnpkg.com/", "https://registry.npmjs.org/", 1);
    let is_git = !place.starts_with("file:") && !place.ends_with(".tgz");
    registries.iter().find_map(|registries| registries.identify(&public)).unwrap_or_else(|| {
        Identity::Source {
            name: name.into(),
            source: if is_git { reference } else { place }.into(),
        }
    })
}

/// A dependency can patch another package too, and the result is then no longer that package.
fn patched_by_the_project(reference: &str) -> Option<String> {
    let (inner, patches) = reference.split_once('#')?;
    let is_own = |patch: &str| {
        let patch = patch.rsplit_once('!').map_or(patch, |(_flags, path)| path);
        let file = patch.strip_prefix("~/.yarn/patches/");
        patch.starts_with("builtin<") && patch.ends_with('>')
            || file.is_some_and(|file| !file.contains('/'))
    };
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    decode(patches).split('&').all(is_own).then(|| decode(inner).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_registry_vouches_for_a_name() {
        let patch = "a@patch:a@npm%3A1.0.0#";
        for (locator, expected) in [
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
