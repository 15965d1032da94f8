//! From a config file's bytes to its text, however an editor saved it.

use super::file::Problem;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with LF.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    // A config starts with an ASCII character, so UTF-16 shows in its first two bytes.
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

fn utf8(bytes: &[u8]) -> Result<String, Problem> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    match chunk.invalid().first() {
        Some(byte) => Err(not_text(chunk.valid(), &format!("the byte {byte:#04x} is not UTF-8"))),
        None => Ok(chunk.valid().to_owned()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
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

fn not_text(good_start: &str, cause: &str) -> Problem {
    let before = unify_line_ends(good_start);
    Problem::at(&before, before.len(), format!("{cause}: save the file as UTF-8"))
}
