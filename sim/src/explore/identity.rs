//! When two states are the same.
//!
//! An engine is known by its `Debug` text, which shows every field, less three that never decide
//! what it does: its counters, its pool of empty buffers, and the scratch space in which it wrote
//! its last frame. If a field is renamed, it stays in the text, which only costs time.

use std::cell::RefCell;
use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};

use xamp::engine::Engine;

/// How each starts and ends. The scratch space is the only `body` that is not a `Buffer`.
const IRRELEVANT: [(&str, char); 3] = [(" Counters {", '}'), (" Pool {", '}'), (" body: [", ']')];

/// Mixes each word in fully. The simulator's usual hash collides too easily to stand for a state.
struct Mixer(u64);

impl Hasher for Mixer {
    fn write(&mut self, bytes: &[u8]) {
        let mut sip = DefaultHasher::new();
        sip.write(bytes);
        self.write_u64(sip.finish());
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = fastrand::Rng::with_seed(self.0 ^ word).u64(..);
    }

    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    fn write_u8(&mut self, word: u8) {
        self.write_u64(word.into());
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub(super) fn hash_of(value: impl Hash) -> u64 {
    let mut mixer = Mixer(0);
    value.hash(&mut mixer);
    mixer.finish()
}

pub(super) fn of_engine(engine: &Engine) -> u64 {
    thread_local!(static TEXT: RefCell<String> = const { RefCell::new(String::new()) });
    TEXT.with_borrow_mut(|text| {
        text.clear();
        write!(text, "{engine:?}").expect("a string takes any text");
        // A slab shows what it holds only in the long form, which takes far longer to write.
        if text.contains("Slab { len") {
            text.clear();
            write!(text, "{engine:#?}").expect("a string takes any text");
        }
        drop_irrelevant(text);
        hash_of(text)
    })
}

fn drop_irrelevant(text: &mut String) {
    for (opening, closing) in IRRELEVANT {
        // `contains` is much the faster way to learn that there is no more.
        while text.contains(opening)
            && let Some(start) = text.find(opening)
            && let Some(length) = text[start..].find(closing)
        {
            text.drain(start..=start + length);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_that_are_kept_stay_in_the_text() {
        let mut text = String::from(
            "E { a: Counters { x: 1 }, body: Buffer([7]), b: Counters { y: 2 }, body: [8, 9] }",
        );
        drop_irrelevant(&mut text);
        assert_eq!(text, "E { a:, body: Buffer([7]), b:, }");
    }
}
