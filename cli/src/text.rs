//! Keeps other people's text from acting on a terminal or breaking a line.

use std::fmt::{self, Write};

/// Displays bytes as one line of harmless text. Control characters become escapes such as `\n` and
/// `\u{1b}`, and bytes that are not UTF-8 become `\xff`.
pub(crate) struct Escaped<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if is_control(character) {
                    write!(f, "{}", character.escape_default())?;
                } else {
                    f.write_char(character)?;
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

/// Whether a character moves the cursor, ends a line or turns the direction of the text.
pub(crate) fn is_control(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A string in double quotes, valid in both JSON and TOML, that holds no control character.
pub(crate) struct Quoted<'a>(pub(crate) &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for character in self.0.chars() {
            match character {
                '"' | '\\' | '\n' | '\r' | '\t' => write!(f, "{}", character.escape_default())?,
                _ if is_control(character) => write!(f, "\\u{:04x}", u32::from(character))?,
                _ => f.write_char(character)?,
            }
        }
        f.write_char('"')
    }
}

/// JSON on one line that holds no control character.
pub(crate) struct Json<'a>(pub(crate) &'a serde_json::Value);

impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Compact JSON has such characters only inside strings, where an escape means the same.
        self.0.to_string().chars().try_for_each(|character| match is_control(character) {
            true => write!(f, "\\u{:04x}", u32::from(character)),
            false => f.write_char(character),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_text_is_left_alone() {
        let text = r#"naïve "日本" C:\dir"#;
        assert_eq!(Escaped(text.as_bytes()).to_string(), text);
    }

    #[test]
    fn controls_and_stray_bytes_are_spelt_out() {
        let escaped = Escaped(b"a\n\x1b[2J\xc2\x9b\xff\xe2\x80\xaez").to_string();
        assert_eq!(escaped, r"a\n\u{1b}[2J\u{9b}\xff\u{202e}z");
    }

    #[test]
    fn a_quoted_string_reads_back_as_json() {
        let text = "\"\\\n\r\t\0\x1b\x7f\u{9b}\u{2028}é😀";
        let quoted = Quoted(text).to_string();
        assert!(!quoted.contains(is_control));
        assert_eq!(serde_json::from_str::<String>(&quoted).unwrap(), text);
    }
}
