//! Which qualities of service and options a seed uses.
//!
//! Some seeds use everything at once. The others dwell on one quality, with the groups and members
//! that give it the most to do.

use std::time::Duration;

use xamp::{MAX_DELTA, Qos};

use super::dice::Dice;

#[derive(Debug)]
pub(super) struct Mix {
    /// The quality that it dwells on.
    pub(super) focus: Option<Qos>,
    /// Each with its weight.
    pub(super) qualities: Vec<(usize, Qos)>,
    /// The share of messages that name their recipients.
    pub(super) selective: f64,
    /// The share of best-effort and at-least messages that ask for less than everybody.
    pub(super) quorum: f64,
    /// The share of tight messages that have a priority.
    pub(super) urgent: f64,
    pub(super) longest_delta: Duration,
    /// The share of members that have a prefetch limit.
    pub(super) prefetching: f64,
    /// The share of members that are in a circle.
    pub(super) circling: f64,
    /// The share of joins that bring an outsider along.
    pub(super) outside: f64,
}

impl Mix {
    pub(super) fn draw(dice: &mut Dice, suspect_after: Duration) -> Self {
        let one = dice.one_of(Qos::ALL);
        let focus = dice.weighted(&[(8, None), (10, Some(one)), (1, Some(Qos::Atomic))]);
        let others = dice.one_of(&[0, 0, 1]);
        let weight = |&qos: &Qos| match (focus, qos) {
            (None, _) => (dice.one_of(&[1, 2, 2, 6]), qos),
            (Some(focus), _) if focus == qos => (20, qos),
            (Some(Qos::Tight), Qos::Atomic) | (Some(Qos::Atomic), Qos::Reliable) => (10, qos),
            _ => (others, qos),
        };
        let qualities = Qos::ALL.iter().map(weight).collect();
        let longest_delta = suspect_after * dice.one_of(&[1, 8, 128]) / 32;
        Self {
            focus,
            qualities,
            selective: dice.one_of(&[0.0, 0.0, 0.2, 0.7]),
            quorum: dice.one_of(&[0.3, 0.9]),
            urgent: dice.one_of(&[0.2, 0.6, 1.0]),
            longest_delta: dice.weighted(&[(300, longest_delta), (1, MAX_DELTA)]),
            prefetching: match focus {
                Some(Qos::Tight) => dice.one_of(&[0.6, 1.0, 1.0, 1.0]),
                None => dice.one_of(&[0.0, 0.3, 1.0]),
                _ => dice.one_of(&[0.0, 0.0, 0.0, 0.4]),
            },
            circling: if focus == Some(Qos::Causal) { 0.9 } else { dice.one_of(&[0.0, 0.7]) },
            outside: dice.one_of(&[0.0, 0.0, 0.15, 0.5]),
        }
    }

    pub(super) fn has(&self, qos: Qos) -> bool {
        self.qualities.iter().any(|&(weight, it)| it == qos && weight > 0)
    }
}
