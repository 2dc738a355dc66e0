//! Tells the user what a rollback or a recovery did not delete.

use std::path::PathBuf;

use crate::text::shell_word;

const MOST_NAMED: usize = 3;

#[derive(Default)]
pub struct Kept {
    /// The folder in which things were set aside.
    pub aside: Option<PathBuf>,
    /// Paths in the package that have changed and were left as they are.
    pub left: Vec<PathBuf>,
}

impl Kept {
    /// `done`, and what was kept. `None` if nothing was.
    pub fn describe(&self, done: &str) -> Option<String> {
        let mut line = done.to_owned();
        if !self.left.is_empty() {
            let mut names: Vec<_> = self.left.iter().take(MOST_NAMED).map(shell_word).collect();
            names.extend((self.left.len() > MOST_NAMED).then(|| "...".into()));
            line += &format!(", except for changes to {}", names.join(", "));
        }
        if let Some(aside) = &self.aside {
            line += &format!("; files that you may still want are in {}", shell_word(aside));
        }
        (line != done).then_some(line)
    }
}
