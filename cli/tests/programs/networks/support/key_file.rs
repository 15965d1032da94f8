use std::fs;
use std::path::Path;

use tempfile::NamedTempFile;
use xamp::Keyring;

/// In hex, with no line end.
pub(crate) fn new_key() -> String {
    Keyring::generate_line().unwrap().trim().to_owned()
}

/// A key file that only its owner can read.
pub(crate) struct KeyFile(NamedTempFile);

impl KeyFile {
    pub(crate) fn new() -> Self {
        Self::with(&[&new_key()])
    }

    pub(crate) fn with(lines: &[&str]) -> Self {
        let file = Self(NamedTempFile::new().unwrap());
        file.write(lines);
        file
    }

    pub(crate) fn write(&self, lines: &[&str]) {
        fs::write(self.path(), lines.join("\n") + "\n").unwrap();
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    /// The flags, with the one that names this file.
    pub(crate) fn added_to(&self, flags: &str) -> String {
        format!("{flags} --key-file {}", self.path().display())
    }

    pub(crate) fn added_if(&self, has_key: bool, flags: &str) -> String {
        if has_key { self.added_to(flags) } else { flags.to_owned() }
    }
}

/// Fails if `text` holds any sizeable piece of the key, in either case.
#[track_caller]
pub(crate) fn assert_hidden(key: &str, text: &str) {
    const PIECE: usize = 12;
    let text = text.to_lowercase();
    let shows = |start| text.contains(&key[start..start + PIECE]);
    assert!(!(0..=key.len() - PIECE).any(shows), "a key is shown in {text}");
}
