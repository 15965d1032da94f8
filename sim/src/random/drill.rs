//! Drills: short runs that lead straight to a corner which takes too many steps to reach by chance.
//!
//! The steps are fixed. The seed draws who plays which part, the timing and the LAN.

use std::time::Duration;

use xamp::{Qos, WhenFull};
use xamp_abstract_net::Protocol;

use super::Driver;
use super::dice::Dice;
use super::plan::{self, Plan};
use super::workload::UNREAD_LIMIT_BYTES;
use crate::{Frames, Lag, Member, Path, Setup};

const COMMITS: Frames = Frames::Described(Protocol::Stations, "commit");
const INSTALLS: Frames = Frames::Described(Protocol::Control, "Install");
const GROUP_FRAMES: Frames = Frames::Described(Protocol::Group, "");

/// Enough of these fill the 4 MiB that a station keeps for a reader.
const FILLER_BYTES: usize = 64 << 10;
const FILLERS: usize = 66;
const UNTIL_FURTHER_NOTICE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy)]
pub(super) struct Drill {
    /// What the tally counts it as.
    name: &'static str,
    /// The numbers of stations that it may have.
    sizes: &'static [usize],
    /// It gets one member on each station, in a random order.
    script: fn(&mut Driver, &[Member]),
}

pub(super) const DRILLS: [Drill; 6] = [
    Drill { name: "drills: hidden refusal", sizes: &[5, 6], script: Driver::hide_refusal },
    Drill { name: "drills: late witness", sizes: &[5], script: Driver::bring_late_witness },
    Drill { name: "drills: blocked reader", sizes: &[2, 3, 5], script: Driver::block_reader },
    Drill { name: "drills: unnoticed absence", sizes: &[2, 3, 4], script: Driver::slip_away },
    Drill { name: "drills: lowered expect", sizes: &[3, 5], script: Driver::lower_expect },
    Drill { name: "drills: moved tie-breaker", sizes: &[2, 4], script: Driver::move_tie_breaker },
];

impl Drill {
    pub(super) fn draw(self, dice: &mut Dice) -> (Setup, Plan) {
        let (setup, plan) = plan::draw_sick(dice);
        let stations = dice.one_of(self.sizes);
        let setup = Setup {
            mtus: vec![setup.mtus[0]; stations],
            expect: true,
            tie_breaker: stations.is_multiple_of(2).then(|| dice.below(stations)),
            remove_after: UNTIL_FURTHER_NOTICE,
            ..setup
        };
        (setup, plan)
    }

    pub(super) fn perform(self, driver: &mut Driver) {
        driver.tally.add(self.name, 1);
        let mut cast = driver.assemble_group();
        driver.dice.shuffle(&mut cast);
        (self.script)(driver, &cast);
        // No drill damages a frame, so one station has sent what another takes for nonsense.
        if driver.cluster.counters().get("frames_malformed").is_some_and(|&count| count > 0) {
            driver.cluster.fail("Conduct: an engine counts frames_malformed".into());
        }
    }
}

impl Driver {
    /// Only the sender hears of a refusal, and then both it and the refuser are lost.
    fn hide_refusal(&mut self, cast: &[Member]) {
        let (sender, side) = (cast[0], self.stations_of(&cast[..2]));
        let Some(refuser) = self.add_full_reader(side[1], WhenFull::Reject, sender) else { return };
        for deaf in self.stations_of(&cast[2..]) {
            self.cluster.block(Path::OneWay(side[1], deaf), GROUP_FRAMES);
        }
        self.cluster.send(sender, Qos::Atomic, self.dice.count(8, 3000));
        self.cluster.run_for(self.round_trip() * self.dice.count(2, 16) as u32);
        self.cluster.partition(&side);
        self.wait_timeouts(4);
        self.cluster.lag(refuser, Lag::Stalled, Duration::ZERO);
    }

    /// The monitor alone installs a cut and is lost. Then the only holder of a dead sender's
    /// message, which that cut left out, comes back.
    fn bring_late_witness(&mut self, cast: &[Member]) {
        let (stations, others) = (self.stations_of(cast), &cast[2..]);
        let (sender, witness) = (stations[0], stations[1]);
        stations[2..].iter().for_each(|&other| self.cluster.cut(sender, other));
        self.cluster.send(cast[0], Qos::Atomic, 16);
        self.cluster.run_for(self.round_trip() * 2);
        self.cluster.crash(sender);
        self.cluster.partition(&[witness]);
        // If it ran, it would end the view by itself.
        self.cluster.starve(witness, Duration::from_micros(1), UNTIL_FURTHER_NOTICE);
        for _ in 0..self.dice.count(2, 6) {
            self.cluster.send(self.dice.one_of(others), Qos::Atomic, 16);
            self.cluster.run_for(self.round_trip());
        }
        self.cluster.block(Path::Everywhere, INSTALLS);
        let monitor = self.cluster.run_until_sent(self.suspect_after() * 6, INSTALLS);
        self.cluster.heal();
        self.cluster.partition(monitor.as_slice());
        self.wait_timeouts(5);
    }

    /// A new view must give no new credit toward a reader that is still full.
    fn block_reader(&mut self, cast: &[Member]) {
        let station = self.cluster.station_of(cast[0]);
        let sender = self.dice.one_of(&cast[1..]);
        let Some(reader) = self.add_full_reader(station, WhenFull::Block, sender) else { return };
        let anywhere = self.any_station();
        let Ok(joiner) = self.cluster.join(anywhere, "g0", Some("late"), WhenFull::Block) else {
            return;
        };
        self.cluster.run_until(self.suspect_after() * 8, |it| !it.log(joiner).events.is_empty());
        self.wait_timeouts(1);
        let before = self.unread_bytes(station);
        self.cluster.send(sender, Qos::Reliable, FILLER_BYTES);
        self.wait_timeouts(1);
        if self.unread_bytes(station) >= before + FILLER_BYTES {
            self.cluster.fail(format!("Conduct: s{station} takes more for a full reader"));
        }
        self.cluster.lag(reader, Lag::Stalled, Duration::ZERO);
    }

    /// One station forms a view of its own while the others are not run, and so never miss it.
    fn slip_away(&mut self, cast: &[Member]) {
        let stations = self.stations_of(cast);
        // It is idle, since a send that runs out of retries forces a new station view anyway.
        self.cluster.partition(&stations[..1]);
        let pause = self.suspect_after() * 4;
        stations[1..].iter().for_each(|&station| self.cluster.pause(station, pause));
        self.cluster.run_for(pause);
        self.cluster.heal();
        self.wait_timeouts(4);
    }

    /// A bare majority lowers `expect` to its own size, and then some of it meet the absent.
    fn lower_expect(&mut self, cast: &[Member]) {
        let mut stations = self.stations_of(cast);
        let majority = stations.len() / 2 + 1;
        self.cluster.partition(&stations[..majority]);
        self.wait_timeouts(4);
        let tie_breaker = Some(stations[0]);
        self.dice.shuffle(&mut stations[..majority]);
        self.amend(stations[0], majority, tie_breaker, &stations[..stations.len() / 2]);
    }

    /// The cluster splits in half just as the tie-breaker moves from one half to the other.
    fn move_tie_breaker(&mut self, cast: &[Member]) {
        let stations = self.stations_of(cast);
        let (one, other) = stations.split_at(stations.len() / 2);
        let has_it = self.cluster.setup().tie_breaker.is_some_and(|it| one.contains(&it));
        let next = if has_it { other[0] } else { one[0] };
        let operated = self.any_station();
        self.amend(operated, stations.len(), Some(next), one);
    }

    /// Changes the quorum, and cuts `side` off at the commit or soon after.
    fn amend(&mut self, station: usize, expect: usize, tie_breaker: Option<usize>, side: &[usize]) {
        self.veterans.clear();
        self.cluster.set_expect(station, expect, tie_breaker);
        self.cluster.run_until_sent(self.suspect_after() * 3, COMMITS);
        if self.dice.chance(0.4) {
            self.cluster.run_for(self.round_trip() * 2);
        }
        self.cluster.heal();
        self.cluster.partition(side);
        self.wait_timeouts(5);
        self.chatter();
        self.wait_timeouts(1);
    }

    /// Adds a member that does not read, and has `sender` fill it.
    fn add_full_reader(
        &mut self,
        station: usize,
        when_full: WhenFull,
        sender: Member,
    ) -> Option<Member> {
        let reader = self.cluster.join(station, "g0", Some("full"), when_full).ok()?;
        self.cluster.settle();
        self.cluster.lag(reader, Lag::Stalled, UNTIL_FURTHER_NOTICE);
        (0..FILLERS).for_each(|_| self.cluster.send(sender, Qos::Atomic, FILLER_BYTES));
        for _ in 0..100 {
            self.wait_timeouts(1);
            if self.unread_bytes(station) > UNREAD_LIMIT_BYTES {
                self.wait_timeouts(1);
                return Some(reader);
            }
        }
        self.cluster.fail(format!("NoProgress: a reader at s{station} is not sent its fill"));
        None
    }

    fn unread_bytes(&self, station: usize) -> usize {
        let groups = self.cluster.status(station).into_iter().flat_map(|it| it.groups);
        groups.map(|group| group.unread_bytes).sum()
    }

    fn stations_of(&self, members: &[Member]) -> Vec<usize> {
        members.iter().map(|&member| self.cluster.station_of(member)).collect()
    }

    fn wait_timeouts(&mut self, count: u32) {
        self.cluster.run_for(self.suspect_after() * count);
    }
}
