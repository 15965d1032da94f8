//! Which of a sender's numbered frames have come.

const WORDS: usize = 64;
/// One word is always being cleared for what comes next.
const SPAN: u64 = (WORDS as u64 - 1) * 64;
/// So many in a row from before the window show that a wrong number has moved it.
const STRAGGLERS_TO_RESTART: u8 = 16;

/// What a number is to a [`Window`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Age {
    New,
    Seen,
    Forgotten,
}

/// Remembers about the latest 4,000 numbers.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    highest: u64,
    words: [u64; WORDS],
    stragglers: u8,
}

impl Window {
    /// One that has seen nothing.
    pub(crate) fn empty() -> Self {
        Self { highest: 0, words: [0; WORDS], stragglers: 0 }
    }

    /// One that has seen everything up to and including `number`.
    pub(crate) fn after(number: u64) -> Self {
        let mut window = Self { highest: number, words: [u64::MAX; WORDS], stragglers: 0 };
        window.words[word_of(number / 64)] = u64::MAX >> (63 - number % 64);
        window
    }

    /// Whether the number is certainly new. None is admitted twice.
    pub(crate) fn admit(&mut self, number: u64) -> bool {
        self.note(number) == Age::New
    }

    /// Whether the number may be new. This is for numbers that nothing vouches for: one that is
    /// far too high must not shut out the true ones.
    pub(crate) fn admit_in_doubt(&mut self, number: u64) -> bool {
        let age = self.note(number);
        self.stragglers = if age == Age::Forgotten { self.stragglers + 1 } else { 0 };
        if self.stragglers == STRAGGLERS_TO_RESTART {
            *self = Self::after(number);
        }
        age != Age::Seen
    }

    fn note(&mut self, number: u64) -> Age {
        if number > self.highest {
            let passed = (self.highest / 64 + 1..=number / 64).take(WORDS);
            passed.for_each(|block| self.words[word_of(block)] = 0);
            self.highest = number;
        } else if self.highest - number >= SPAN {
            return Age::Forgotten;
        }
        let (word, bit) = (&mut self.words[word_of(number / 64)], 1 << (number % 64));
        let age = if *word & bit == 0 { Age::New } else { Age::Seen };
        *word |= bit;
        age
    }
}

fn word_of(block: u64) -> usize {
    (block % WORDS as u64) as usize
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_admits_exactly_the_unseen_numbers_within_its_span() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let floor = random.u64(..10_000);
            let (mut window, mut seen, mut highest) =
                (Window::after(floor), BTreeSet::new(), floor);
            for _ in 0..5000 {
                let reach = [3, 100, 5000][random.usize(..3)];
                let number = random.u64(highest.saturating_sub(2 * reach)..highest + reach);
                highest = highest.max(number);
                let is_new = number > floor && highest - number < SPAN && seen.insert(number);
                assert_eq!(window.admit(number), is_new, "seed {seed}, number {number}");
            }
        }
    }

    #[test]
    fn a_wild_number_shuts_nothing_out_and_duplicates_are_soon_caught_again() {
        let mut window = Window::empty();
        assert!(window.admit_in_doubt(1 << 40));
        assert!((1..100).all(|number| window.admit_in_doubt(number)));
        assert!((1..100).all(|number| !window.admit_in_doubt(number)));
    }
}
