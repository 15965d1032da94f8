//! The key file: one key on each line, in hex. No error quotes it.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::cipher::{KEY_BYTES, Key};

const MAX_KEYS: usize = 8;
const MAX_FILE_BYTES: usize = 64 << 10;
const DIGITS: usize = 2 * KEY_BYTES;
const CURE: &str = "`xamp keygen` makes a key";

/// Why keys could not be read. It displays as one line with the place, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(String);

pub(super) fn read(path: &Path) -> Result<Vec<Key>, KeyError> {
    let shown = path.display().to_string().escape_debug().to_string();
    let mut bytes = Vec::new();
    let mode = File::open(path).and_then(|file| {
        (&file).take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(file.metadata()?.mode())
    });
    let mode = mode.map_err(|cause| {
        KeyError(
            if shown.split(|it: char| !it.is_ascii_hexdigit()).any(|run| run.len() > KEY_BYTES) {
                format!("cannot read the key file: {cause}; give a file's path, not the key itself")
            } else {
                format!("cannot read the key file {shown}: {cause}; {CURE} file")
            },
        )
    })?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(KeyError(format!("{shown} is too large for a key file; {CURE}")));
    }
    let keys = parse(&bytes, &shown)?;
    if mode & 0o066 != 0 {
        tracing::warn!("others can read or change the key file: run `chmod 600 {shown}`");
    }
    Ok(keys)
}

/// Returns at least one key. `place` names the file in errors.
pub(super) fn parse(bytes: &[u8], place: &str) -> Result<Vec<Key>, KeyError> {
    let at = |line: usize, complaint: String| KeyError(format!("{place}:{line}: {complaint}"));
    let text = xamp_lse::decode_text(bytes)
        .map_err(|why| at(why.line, format!("{why}, with {DIGITS} hex digits; {CURE}")))?;
    let mut keys = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let Some(key) = parse_line(line).map_err(|why| at(number, why))? else { continue };
        if keys.len() == MAX_KEYS {
            return Err(at(number, format!("more than {MAX_KEYS} keys: remove the old ones")));
        }
        keys.push(Key::new(&key));
    }
    if keys.is_empty() { Err(at(1, format!("there is no key; {CURE}"))) } else { Ok(keys) }
}

fn parse_line(line: &str) -> Result<Option<[u8; KEY_BYTES]>, String> {
    // Joining two files leaves the second one's byte-order mark in the middle.
    let is_blank = |it: char| it.is_whitespace() || matches!(it, '\u{feff}' | '\u{200b}');
    let written = line.split('#').next().unwrap_or_default().trim_start_matches(is_blank);
    let written = ["0x", "0X"].iter().find_map(|it| written.strip_prefix(it)).unwrap_or(written);
    let indent =
        line.split('#').next().unwrap_or_default().chars().count() - written.chars().count();
    let mut digits = Vec::new();
    for (character, column) in written.chars().zip(indent + 1..).filter(|it| !is_blank(it.0)) {
        digits.push(character.to_digit(16).ok_or_else(|| {
            format!("character {column} is no hex digit: write {DIGITS} of them and nothing else")
        })? as u8);
    }
    match digits.len() {
        0 => Ok(None),
        DIGITS => Ok(Some(std::array::from_fn(|it| digits[2 * it] << 4 | digits[2 * it + 1]))),
        count => Err(format!("a key is {DIGITS} hex digits on one line, not {count}; {CURE}")),
    }
}
