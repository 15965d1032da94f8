//! From a file's bytes to its text, however an editor saved it.

/// Why a file is not text. It quotes nothing of the file, which may be secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}: save the file as UTF-8")]
pub struct NotText {
    /// Where the text breaks off, counting from 1.
    pub line: usize,
    cause: &'static str,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with LF.
pub fn decode_text(bytes: &[u8]) -> Result<String, NotText> {
    // Settings start with an ASCII character, so UTF-16 shows in the first two bytes.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [_, 0, 0, 0, ..] | [0, 0, 0, _, ..] => {
            return Err(not_text("", "this is UTF-32, or no text at all"));
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    Ok(unify_line_ends(text.trim_start_matches('\u{feff}')))
}

fn utf8(bytes: &[u8]) -> Result<String, NotText> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    match chunk.invalid() {
        [] => Ok(chunk.valid().to_owned()),
        _ => Err(not_text(chunk.valid(), "a byte on this line is not UTF-8")),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, NotText> {
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| not_text(&text, "the UTF-16 text is damaged"))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(not_text(&text, "the UTF-16 text is cut short")) }
}

fn unify_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn not_text(good_start: &str, cause: &'static str) -> NotText {
    NotText { line: 1 + unify_line_ends(good_start).matches('\n').count(), cause }
}
