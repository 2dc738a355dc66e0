//! Recognises generated text, which may be a token whatever it is called.

pub fn is_in(text: &[u8]) -> bool {
    text.split(|byte| !byte.is_ascii_alphanumeric()).any(is_random) || text.windows(36).any(is_uuid)
}

/// Words change between letters, digits and capitals far less often than generated text does.
fn is_random(word: &[u8]) -> bool {
    let changes = word.windows(2).filter(|pair| {
        pair[0].is_ascii_digit() != pair[1].is_ascii_digit()
            || (pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
    });
    match word.len() {
        ..12 => false,
        length @ 12..20 => changes.count() * 4 >= length,
        _ => true,
    }
}

fn is_uuid(text: &[u8]) -> bool {
    let groups = text.split(|&byte| byte == b'-');
    groups.clone().map(<[u8]>::len).eq([8, 4, 4, 4, 12])
        && groups.flatten().all(u8::is_ascii_hexdigit)
}
