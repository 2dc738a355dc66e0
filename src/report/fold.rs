//! Folds a long line so that a message can be read at 100 columns.

/// What is left of 100 columns after `buildjail: `.
const WIDTH: usize = 89;
/// Starts each line but the first, so that none can pass for a message of its own.
const INDENT: &str = "    ";
/// What follows one of these in a clause is to be pasted, so it stays on one line.
const BEFORE_A_COMMAND: [&str; 2] = ["run: ", ": buildjail "];

/// Each clause starts a line, which gives the fix at the end of an error a line of its own.
/// Only spaces are replaced, so a long path stays whole.
pub fn fold(line: &str) -> Vec<String> {
    if width(line) <= WIDTH {
        return vec![line.into()];
    }
    let mut lines: Vec<String> = Vec::new();
    for clause in split_outside_quotes(line, |before| before.ends_with(';')) {
        let is_command = BEFORE_A_COMMAND.iter().any(|start| clause.contains(start));
        // Two spaces in a row are a table's padding.
        let words = split_outside_quotes(clause, |before| !is_command && !is_padding(before));
        for (position, word) in words.into_iter().enumerate() {
            match lines.last_mut() {
                Some(last) if position > 0 && width(last) + 1 + width(word) <= WIDTH => {
                    last.extend([" ", word])
                }
                Some(_) => lines.push(format!("{INDENT}{word}")),
                None => lines.push(word.into()),
            }
        }
    }
    lines
}

fn is_padding(before: &str) -> bool {
    before.is_empty() || before.ends_with(' ')
}

/// Splits at the spaces that `breaks_after` accepts, given the text before each, but never between
/// backticks.
fn split_outside_quotes(text: &str, breaks_after: impl Fn(&str) -> bool) -> Vec<&str> {
    let (mut pieces, mut start, mut is_quoted) = (Vec::new(), 0, false);
    for (index, character) in text.char_indices() {
        is_quoted ^= character == '`';
        let is_single = character == ' ' && !text[index + 1..].starts_with(' ');
        if is_single && !is_quoted && breaks_after(&text[..index]) {
            pieces.push(&text[start..index]);
            start = index + 1;
        }
    }
    pieces.push(&text[start..]);
    pieces
}

fn width(text: &str) -> usize {
    text.chars().count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_line_is_left_alone() {
        assert_eq!(fold("cause; fix"), ["cause; fix"]);
    }

    #[test]
    fn the_fix_gets_a_line_of_its_own() {
        let cause = "a".repeat(85);
        assert_eq!(fold(&format!("{cause}; do this")), [format!("{cause};"), "    do this".into()]);
    }

    #[test]
    fn a_command_and_a_row_stay_whole() {
        let (long, words) = ("a".repeat(95), "word ".repeat(17));
        for line in [format!("run: buildjail allow {long} --network"), format!("  read     {long}")]
        {
            assert_eq!(fold(&line), [line]);
        }
        assert_eq!(fold(&format!("{words}`npm ci; ls`"))[1], "    `npm ci; ls`");
    }

    #[test]
    fn only_spaces_are_lost() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let line: String = (0..random.usize(..400))
                .filter_map(|_| random.choice(['a', 'é', '日', ' ', ';', '`', ' ']))
                .collect();
            assert_eq!(fold(&line).join("\n").replace(&format!("\n{INDENT}"), " "), line);
        }
    }
}
