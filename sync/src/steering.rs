//! Keeps the global clock at the median rate of the stations' oscillators.
//!
//! A follower's bound must hold even if it misses every later tick. So the leader first announces
//! a new rate, for which the followers widen their bounds, and changes to it once all have heard.

use crate::line::Rate;
use crate::message::Agreed;

/// A smaller error of rate is not worth a change.
const TOLERANCE: f64 = 0.5e-6;

#[derive(Clone, Debug, Default)]
pub(crate) struct Steering {
    /// The round that first carried the rate that is not yet in force.
    announced_in: Option<u64>,
}

impl Steering {
    /// Prepares the tick of `round`. Every follower has answered round `answered` or a later one.
    /// `rates` has the range of each station's rate against the leader's, its own included.
    pub(crate) fn steer(
        &mut self,
        now: i64,
        agreed: &mut Agreed,
        [answered, round]: [u64; 2],
        rates: &[[Rate; 2]],
    ) {
        if self.announced_in.take_if(|announced| answered >= *announced).is_some() {
            agreed.line = agreed.line.bent(now, agreed.next_rate);
        }
        if self.announced_in.is_none()
            && let Some(rate) = correction(agreed.line.rate, rates)
        {
            (agreed.next_rate, self.announced_in) = (rate, Some(round));
        }
    }
}

/// The median rate, if `rate` is certainly not it. Of an even number, anything between the middle
/// two is a median, so one wrong clock of two cannot pull the other.
fn correction(rate: Rate, rates: &[[Rate; 2]]) -> Option<Rate> {
    let middle_two = |pick: fn(f64, f64) -> f64| {
        let mut values =
            Vec::from_iter(rates.iter().map(|it| pick(it[0].fraction(), it[1].fraction())));
        values.sort_by(f64::total_cmp);
        [values[(values.len() - 1) / 2], values[values.len() / 2]]
    };
    let ([least, _], [_, most]) = (middle_two(f64::min), middle_two(f64::max));
    if (least - TOLERANCE..=most + TOLERANCE).contains(&rate.fraction()) {
        return None;
    }
    let [lower, upper] = middle_two(f64::midpoint);
    Some(Rate::of(rate.fraction().clamp(lower, upper).clamp(-Rate::LIMIT, Rate::LIMIT)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dial::Base;
    use crate::line::Line;

    fn ppm(ppm: f64) -> Rate {
        Rate::of(ppm / 1e6)
    }

    #[test]
    fn a_wrong_leader_takes_the_median_rate_once_all_have_heard_of_it() {
        let line = Line { from: 0, to: 0, rate: Rate(0) };
        let mut agreed = Agreed { base: Base { id: 1, born: 0 }, line, next_rate: Rate(0) };
        let rates = [0.0, 9000.0, 9100.0].map(|it| [ppm(it); 2]);
        let mut steering = Steering::default();
        for rounds in [[4, 5], [4, 6]] {
            steering.steer(100, &mut agreed, rounds, &rates);
            assert_eq!((agreed.line, agreed.next_rate), (line, ppm(9000.0)));
        }
        steering.steer(200, &mut agreed, [5, 7], &rates);
        assert_eq!(agreed.line, Line { from: 200, to: 200, rate: ppm(9000.0) });
    }

    #[test]
    fn one_of_two_does_not_pull_the_other() {
        assert_eq!(correction(Rate(0), &[[Rate(0); 2], [ppm(9000.0); 2]]), None);
    }
}
