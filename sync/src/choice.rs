//! Chooses a view's time from what its stations' clocks read.
//!
//! The base that most stations are on wins, and of equals the oldest. A station that has just
//! started is on none, and so adopts the others'. If all have just started, their wall clocks stand
//! in. Among those that count, the median reading wins.

use xamp_mgs::Ballot;

use crate::dial::Base;

/// Stations on one base drift apart while they are partitioned. One that is further ahead than this
/// would take too long to wait for the rest, and can step back only into a new base.
const LONGEST_WAIT: i64 = 100_000_000;

/// One station's clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub(crate) base: Option<Base>,
    /// What it reads at the moment of the choice, give or take `doubt`.
    pub(crate) reading: i64,
    pub(crate) doubt: i64,
}

/// The base and the reading with which `view` starts. The leader's own clock comes first.
pub(crate) fn choose(view: Ballot, candidates: &[Candidate]) -> Option<(Base, i64)> {
    let on = |base| candidates.iter().filter(move |it| it.base == base);
    let weight = |it: &Candidate| {
        it.base.map(|base| (on(it.base).count(), it.reading.saturating_sub(base.born), base))
    };
    let winner = candidates.iter().filter_map(weight).max().map(|(.., base)| base);

    let mut ranked: Vec<_> = on(winner).collect();
    ranked.sort_by_key(|it| it.reading);
    // Of two middle readings, the later one spares the other station from slowing down.
    let median = **ranked.get(ranked.len() / 2)?;
    // A slow frame leaves the truth at the edge of the doubt, so a better known clock that is just
    // outside still shows which edge.
    let reach = |it: &Candidate| it.doubt + median.doubt;
    let is_near = |it: &&Candidate| (it.reading - median.reading).abs() / 2 <= reach(it);
    let is_witness = |it: &Candidate| {
        (it.reading - median.reading).abs() <= reach(it) && it.doubt < median.doubt / 2
    };
    let best = on(winner).filter(is_near).min_by_key(|it| (!is_witness(it), it.doubt))?;
    let reading = median.reading + (best.reading - median.reading).clamp(-reach(best), reach(best));

    let has_forked = on(winner).any(|it| it.reading - it.doubt > reading + LONGEST_WAIT);
    let id = view.proposer.0 ^ view.epoch.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let base = match winner {
        Some(base) if has_forked => Base { id, ..base },
        Some(base) => base,
        None => Base { id, born: reading },
    };
    Some((base, reading))
}

#[cfg(test)]
mod tests {
    use xamp_abstract_net::Incarnation;

    use super::*;

    const SECOND: i64 = 1_000_000_000;
    const OLD: Option<Base> = Some(Base { id: 1, born: 0 });
    const YOUNG: Option<Base> = Some(Base { id: 2, born: 90 * SECOND });

    /// The leader knows its own clock exactly, and each other to a microsecond.
    fn chosen(clocks: &[(Option<Base>, i64)]) -> (Option<Base>, i64) {
        let candidates = clocks.iter().enumerate().map(|(rank, &(base, reading))| Candidate {
            base,
            reading,
            doubt: if rank == 0 { 0 } else { 1000 },
        });
        let view = Ballot { epoch: 3, proposer: Incarnation(77) };
        let (base, reading) = choose(view, &Vec::from_iter(candidates)).unwrap();
        (Some(base), reading)
    }

    #[test]
    fn new_stations_start_from_their_median_wall_clock() {
        assert_eq!(chosen(&[(None, 9000 * SECOND), (None, 0), (None, SECOND)]).1, SECOND);
    }

    #[test]
    fn newcomers_adopt_a_running_clock_however_many_they_are() {
        assert_eq!(chosen(&[(None, 0), (None, 0), (OLD, SECOND)]), (OLD, SECOND));
    }

    #[test]
    fn the_larger_side_wins_and_then_the_older() {
        let (old, young) = ((OLD, 50 * SECOND), (YOUNG, 91 * SECOND));
        assert_eq!(chosen(&[old, young, young]), young);
        assert_eq!(chosen(&[young, old]), old);
    }

    #[test]
    fn a_leader_that_agrees_with_the_median_keeps_its_reading() {
        assert_eq!(chosen(&[(OLD, 5000), (OLD, 5400), (OLD, 5700)]), (OLD, 5000));
    }

    #[test]
    fn a_station_too_far_ahead_to_wait_starts_a_new_base_at_the_median() {
        let (base, reading) = chosen(&[(OLD, 2 * SECOND), (OLD, SECOND), (OLD, SECOND)]);
        assert!(base != OLD && reading == SECOND);
    }

    #[test]
    fn a_well_known_clock_that_agrees_with_the_median_outvotes_the_leader() {
        let view = Ballot { epoch: 3, proposer: Incarnation(77) };
        let clocks = [(9_000, 0), (9_300, SECOND / 5), (9_301, 1000)]
            .map(|(ms, doubt)| Candidate { base: OLD, reading: ms * 1_000_000, doubt });
        assert_eq!(choose(view, &clocks), OLD.zip(Some(clocks[2].reading)));
    }

    #[test]
    fn slow_frames_do_not_move_clocks_that_are_close() {
        let (view, doubt) = (Ballot { epoch: 3, proposer: Incarnation(77) }, SECOND / 5);
        // The others are a millisecond off, and one way to them took all of the round trip.
        for way in [-1, 1] {
            let (own, truth) = (9 * SECOND, 9 * SECOND + way * 1_000_000);
            let leader = Candidate { base: OLD, reading: own, doubt: 0 };
            let other = Candidate { base: OLD, reading: truth + way * doubt, doubt };
            assert_eq!(choose(view, &[leader, other, other]), OLD.zip(Some(truth)));
        }
    }
}
