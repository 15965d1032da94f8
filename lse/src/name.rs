/// The longest name of a cluster, station, group or member.
pub const MAX_NAME_BYTES: usize = 128;

/// Why a text cannot be a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// It is empty or longer than 128 bytes.
    #[error("a name has 1 to {MAX_NAME_BYTES} bytes, not {0}")]
    Length(usize),
    /// It holds a space, a control character, `,`, `=` or `@`.
    #[error("a name cannot hold {0:?}")]
    Character(char),
}

/// Checks the one rule that all names share, which lets them stand unquoted in a line of text.
pub fn check_name(name: &str) -> Result<(), NameError> {
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
        return Err(NameError::Length(name.len()));
    }
    let forbidden = |c: &char| c.is_whitespace() || c.is_control() || matches!(c, ',' | '=' | '@');
    match name.chars().find(forbidden) {
        Some(character) => Err(NameError::Character(character)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_measured_in_bytes() {
        assert_eq!(check_name(&"ü".repeat(64)), Ok(()));
        assert_eq!(check_name(&"ü".repeat(65)), Err(NameError::Length(130)));
        assert_eq!(check_name(""), Err(NameError::Length(0)));
    }

    #[test]
    fn separators_and_controls_are_refused() {
        for character in [' ', ',', '=', '@', '\n', '\x1b', '\u{85}', '\u{2028}'] {
            let name = format!("a{character}b");
            assert_eq!(check_name(&name), Err(NameError::Character(character)));
        }
    }
}
