//! Times as people type them, for the socket and for this workspace's programs.

use std::time::Duration;

use humantime::DurationError;

/// Reads a time such as `1s 500ms`. It adds up the terms itself, and saturates, since `humantime`
/// panics at a sum of exactly 2⁶⁴ seconds.
#[allow(clippy::disallowed_methods, reason = "it is given one term at a time")]
pub fn parse_time(mut text: &str) -> Result<Duration, DurationError> {
    let is_of_number = |it: char| it.is_ascii_digit() || it == '.' || it.is_whitespace();
    let mut sum = Duration::ZERO;
    loop {
        let unit = text.trim_start_matches(is_of_number);
        let rest = unit.trim_start_matches(|it: char| !it.is_ascii_digit());
        sum = sum.saturating_add(humantime::parse_duration(&text[..text.len() - rest.len()])?);
        if rest.is_empty() {
            return Ok(sum);
        }
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_add_up_however_they_are_spaced() {
        for text in ["1.5s", "1s500ms", " 1 s 500 ms ", "1 500ms"] {
            assert_eq!(parse_time(text), Ok(Duration::from_millis(1500)), "{text}");
        }
        assert_eq!(parse_time("18446744073709551615s 1000ms"), Ok(Duration::MAX));
        assert!(["", " ", "1", "s", "1s 2"].iter().all(|text| parse_time(text).is_err()));
    }
}
