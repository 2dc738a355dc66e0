//! What a path says about the `node_modules` tree that it lies in.

use std::path::Path;

/// Empty where there is none, or it is not Unicode.
pub fn name_of(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

pub fn outermost_node_modules(path: &Path) -> Option<&Path> {
    path.ancestors().filter(|folder| name_of(folder) == "node_modules").last()
}

/// For `node_modules/NAME` or `node_modules/@scope/NAME`: that `node_modules`, and the name.
pub fn split_package(folder: &Path) -> Option<(&Path, &str)> {
    let parent = folder.parent()?;
    let modules = if name_of(parent).starts_with('@') { parent.parent()? } else { parent };
    let name = folder.strip_prefix(modules).ok()?.to_str()?;
    // Dot folders such as `.pnpm` and `.bin` are the manager's.
    let is_package =
        (!name.starts_with('.') || is_staged(folder)) && !name_of(folder).starts_with('@');
    (name_of(modules) == "node_modules" && is_package).then_some((modules, name))
}

/// Whether pnpm 12 is building a package here, to rename it into its global store afterwards.
pub fn is_staged(folder: &Path) -> bool {
    let suffix = name_of(folder).strip_prefix(".pnpm-");
    suffix.is_some_and(|suffix| suffix.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// The installed packages above `folder`. The scripts of each can write it.
pub fn enclosing_packages(folder: &Path) -> impl Iterator<Item = &Path> {
    folder.ancestors().skip(1).filter(|above| split_package(above).is_some())
}
