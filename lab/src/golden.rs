//! Committed bytes that pin a format; `golden/README.md` says how to add to them.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::PathBuf;

/// With it, samples that a file lacks are appended. Nothing ever changes one that is there.
const ADD_VARIABLE: &str = "XAMP_GOLDEN_ADD";
/// What a later release might put after the last field.
const UNKNOWN_FIELD: &[u8] = b"\x01\x85later\xff";

/// Whether this run is to append what the golden files lack.
pub fn is_adding() -> bool {
    std::env::var_os(ADD_VARIABLE).is_some()
}

/// One file of this repository's `golden/wire`, in which each line is a name and bytes in hex.
///
/// Dropping it checks that every sample in it has been pinned.
#[derive(Debug)]
pub struct Golden {
    path: PathBuf,
    unpinned: BTreeMap<String, Vec<u8>>,
}

impl Golden {
    /// The samples of a file. The working directory must be a crate's, as it is in a test.
    pub fn samples(file: &str) -> BTreeMap<String, Vec<u8>> {
        let text = fs::read_to_string(Self::path_of(file)).unwrap_or_default();
        let sample = |line: &str| {
            let (name, hex) = line.split_once(' ').expect("a name and bytes");
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).expect("hex");
            (name.to_owned(), (0..hex.len()).step_by(2).map(byte).collect())
        };
        text.lines().map(sample).collect()
    }

    /// Opens a file for pinning.
    pub fn open(file: &str) -> Self {
        Self { path: Self::path_of(file), unpinned: Self::samples(file) }
    }

    fn path_of(file: &str) -> PathBuf {
        format!("../golden/wire/{file}.txt").into()
    }

    /// Checks that `written` is the committed sample, and has `read` check what that means.
    #[track_caller]
    pub fn pin(&mut self, name: &str, written: &[u8], read: impl Fn(&[u8])) {
        let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|it| format!("{it:02x}")));
        let committed = self.unpinned.remove(name).unwrap_or_else(|| {
            assert!(is_adding(), "set {ADD_VARIABLE} to add {name}");
            let file = OpenOptions::new().append(true).create(true).open(&self.path);
            file.and_then(|mut file| writeln!(file, "{name} {}", hex(written))).expect("appending");
            written.to_vec()
        });
        assert_eq!(hex(written), hex(&committed), "the format of {name} has changed");
        read(&committed);
    }

    /// The same for something that can grow: it must mean no less with an unknown field behind it.
    #[track_caller]
    pub fn pin_extensible(&mut self, name: &str, written: &[u8], read: impl Fn(&[u8])) {
        self.pin(name, written, |committed| {
            read(committed);
            read(&[committed, UNKNOWN_FIELD].concat());
        });
    }
}

impl Drop for Golden {
    fn drop(&mut self) {
        let names = Vec::from_iter(self.unpinned.keys());
        assert!(names.is_empty() || std::thread::panicking(), "no test pins {names:?} any more");
    }
}

/// Flags for a sample of this variant. Over variants 0 to 3, no two of the first 14 are alike, so
/// an encoder that swaps any is noticed.
pub fn sample_flags(variant: u32) -> impl FnMut() -> bool {
    let mut count = 0;
    move || {
        count = count % 14 + 1;
        count >> variant & 1 == 1
    }
}
