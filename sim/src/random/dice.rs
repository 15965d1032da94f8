//! Seeded chance, in the shapes that the driver needs. It uses no function whose rounding could
//! differ between machines.

use std::time::Duration;

use fastrand::Rng;

pub(super) struct Dice(Rng);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed).fork())
    }

    pub(super) fn seed(&mut self) -> u64 {
        self.0.u64(..)
    }

    pub(super) fn chance(&mut self, chance: f64) -> bool {
        self.0.f64() < chance
    }

    pub(super) fn below(&mut self, bound: usize) -> usize {
        self.0.u64(..bound as u64) as usize
    }

    /// A number from `least` to `most`, with every order of magnitude as likely as any other.
    pub(super) fn scale(&mut self, least: u64, most: u64) -> u64 {
        let power = self.0.u32(least.max(1).ilog2()..=most.max(least).max(1).ilog2());
        self.0.u64(1 << power..2 << power).min(most).max(least)
    }

    pub(super) fn count(&mut self, least: usize, most: usize) -> usize {
        self.scale(least as u64, most as u64) as usize
    }

    pub(super) fn duration(&mut self, least: Duration, most: Duration) -> Duration {
        Duration::from_nanos(self.scale(least.as_nanos() as u64, most.as_nanos() as u64))
    }

    /// A chance of up to `most`, or as often none.
    pub(super) fn rate(&mut self, most: f64) -> f64 {
        if self.0.bool() { 0.0 } else { most * self.scale(1, 32) as f64 / 32.0 }
    }

    pub(super) fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub(super) fn any<T: Copy>(&mut self, choices: impl Iterator<Item = T>) -> Option<T> {
        let choices: Vec<T> = choices.collect();
        (!choices.is_empty()).then(|| self.one_of(&choices))
    }

    pub(super) fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.below(last + 1)));
    }

    /// The weights must not all be zero.
    pub(super) fn weighted<T: Copy>(&mut self, choices: &[(usize, T)]) -> T {
        let mut point = self.below(choices.iter().map(|(weight, _)| weight).sum());
        let mut index = 0;
        while point >= choices[index].0 {
            point -= choices[index].0;
            index += 1;
        }
        choices[index].1
    }
}
