//! One attempt at a check: who has been heard, and who is still awaited.

mod choice;
mod heard;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

pub(crate) use self::heard::Heard;
use crate::StationView;
use crate::clique::Candidate;
use crate::health::{HEAVY_LOSS_PERCENT, Patient};
use crate::hello::{Hello, MAX_HEARD, MAX_SUSPECTS, Marks, Tag};
use crate::pace::Pace;
use crate::proposal::Assembler;
use crate::reception::Reception;
use crate::ring::Ring;

/// After so many repeats a station marks its weak links, and in a thorough check its faint ones.
const REPEATS_TO_MEASURE: u32 = 15;
const REPEATS_TO_BE_THOROUGH: u32 = 20;
/// An outsider must do better than a member, or a station near the limit would come and go.
const OUTSIDER_LOSS_PERCENT: u32 = HEAVY_LOSS_PERCENT / 2;
/// So low that chance hides hardly any link of a lossy station.
const WEAK_LOSS_PERCENT: u32 = 10;

/// A station whose beacon started a check.
#[derive(Clone, Debug)]
pub(crate) struct Invited {
    pub(crate) station: Incarnation,
    pub(crate) patient: Patient,
    pub(crate) address: Address,
}

#[derive(Clone, Debug)]
pub(crate) struct Check {
    pace: Pace,
    me: Incarnation,
    started: Time,
    /// What this station says. `refresh` keeps it in step with the other fields.
    pub(crate) mine: Hello,
    /// Each station's latest hello, until that is older than the timeout.
    pub(crate) heard: BTreeMap<Incarnation, Heard>,
    /// Members of this station's view that need not be waited for in full.
    pub(crate) suspects: BTreeSet<Tag>,
    /// The watch goes on, or a check that starts just before a suspicion would wait all over again.
    pub(crate) ring: Option<Ring>,
    pub(crate) invited: Option<Invited>,
    /// The station whose hello started this attempt.
    pub(crate) caller: Option<Incarnation>,
    /// The votes that have timed out since this station last installed a view.
    pub(crate) failed_votes: u32,
    /// The smallest MTU known to take part. Hellos are padded to it.
    pub(crate) frame_bytes: usize,
    pub(crate) proposals: Assembler,
    /// Since when this station has been in no set with most of those that it hears.
    outvoted_since: Option<Time>,
    /// When the number of stations heard, or of those measured, last changed.
    stirred_at: Time,
    said_at: Option<Time>,
    has_news: bool,
}

impl Check {
    pub(crate) fn new(me: Incarnation, mine: Hello, pace: Pace, now: Time) -> Self {
        Self {
            pace,
            me,
            started: now,
            frame_bytes: mine.mtu,
            mine,
            heard: BTreeMap::new(),
            suspects: BTreeSet::new(),
            ring: None,
            invited: None,
            caller: None,
            failed_votes: 0,
            proposals: Assembler::default(),
            outvoted_since: None,
            stirred_at: now,
            said_at: None,
            has_news: true,
        }
    }

    /// Makes the check last long enough to tell a lossy link from a good one.
    pub(crate) fn make_thorough(&mut self) {
        self.has_news |= !self.mine.thorough;
        if !mem::replace(&mut self.mine.thorough, true) {
            self.heard.values_mut().for_each(|heard| heard.loss = None);
        }
    }

    fn measured_at(&self) -> Time {
        let repeats = if self.mine.thorough { REPEATS_TO_BE_THOROUGH } else { REPEATS_TO_MEASURE };
        self.started + self.pace.repeat() * repeats
    }

    /// Has the view get a new id. It can be too late for that.
    pub(crate) fn renew(&mut self) {
        self.has_news |= !self.mine.renews;
        self.mine.renews = true;
    }

    pub(crate) fn hear(
        &mut self,
        source: Incarnation,
        address: Address,
        hello: Hello,
        view: Option<&StationView>,
        now: Time,
    ) {
        let is_member = view.is_some_and(|view| view.rank_of(source).is_some());
        // The hellos that it has sent since this check began should have come as well.
        let missed = (self.age(now).as_nanos() / self.pace.repeat().as_nanos().max(1)) as u64;
        let (mut reception, mut loss) = (Reception::starting_with(hello.serial), None);
        reception.extend_back(missed.min(hello.serial.saturating_sub(1)));
        match self.heard.get_mut(&source) {
            Some(known) if known.hello.attempt > hello.attempt => return,
            Some(known) if known.hello.attempt == hello.attempt => {
                known.reception.note(hello.serial);
                if known.hello.serial >= hello.serial {
                    return;
                }
                (reception, loss) = (known.reception, known.loss);
            }
            Some(_) => {}
            None => {
                if !self.make_room(is_member, view) {
                    return;
                }
            }
        }
        if let Some(view) = view.filter(|_| is_member) {
            let seated = view.seats.iter().map(|seat| Tag::from(seat.incarnation));
            self.suspects.extend(seated.filter(|tag| hello.suspects.contains(tag)));
        }
        if let (Some(mine), Some(theirs)) = (&mut self.mine.place, hello.place) {
            mine.left_behind |= is_member && theirs.id > mine.id && 2 * theirs.size >= mine.size;
        }
        if hello.thorough {
            self.make_thorough();
        }
        self.frame_bytes = self.frame_bytes.min(hello.mtu);
        // It has started afresh, or lost this station's last hello.
        self.has_news |= !hello.hears(self.me);
        self.heard.insert(source, Heard { hello, address, at: now, reception, loss });
    }

    /// Whether one more can be heard. Strangers never crowd out a member.
    fn make_room(&mut self, for_member: bool, view: Option<&StationView>) -> bool {
        let is_stranger = |station: &_| view.is_none_or(|view| view.rank_of(*station).is_none());
        self.heard.len() < MAX_HEARD
            || (self.heard.keys().copied().find(is_stranger).filter(|_| for_member))
                .is_some_and(|stranger| self.heard.remove(&stranger).is_some())
    }

    /// A station that waits on a vote sends no hellos, but it is alive, and may yet be back.
    pub(crate) fn hear_voting(&mut self, source: Incarnation, now: Time) {
        self.heard.entry(source).and_modify(|heard| heard.at = now);
    }

    /// Brings this station's hello up to date. `departed` stations said goodbye.
    pub(crate) fn refresh(
        &mut self,
        view: Option<&StationView>,
        departed: &[Incarnation],
        marks_of: impl Fn(Incarnation, &Hello) -> Marks,
        now: Time,
    ) {
        let timeout = self.pace.suspect_after;
        self.heard.retain(|station, heard| now < heard.at + timeout && !departed.contains(station));
        if let Some(suspect) = self.ring.as_mut().and_then(|ring| ring.suspect(now)) {
            self.has_news |= self.suspects.insert(suspect.into());
        }
        if self.heard.values().any(Heard::is_hopeless) {
            self.make_thorough();
        }
        let (has_measured, thorough) = (now >= self.measured_at(), self.mine.thorough);
        self.has_news |= mem::replace(&mut self.mine.has_measured, has_measured) != has_measured;

        let measured = |check: &Self| check.heard.values().filter(|it| it.loss.is_some()).count();
        let measured_before = measured(self);
        self.heard.values_mut().filter(|_| has_measured).for_each(Heard::measure);
        let knows_losses = has_measured && measured(self) == self.heard.len();
        let satisfied = (knows_losses || !thorough) && self.have_all_answered(view, departed, now);
        let opinion = |(&station, heard): (&Incarnation, &Heard)| {
            let mut marks = marks_of(station, &heard.hello);
            if has_measured && heard.loses(WEAK_LOSS_PERCENT) {
                let is_outsider = view.is_none_or(|view| view.rank_of(station).is_none());
                let limit = if is_outsider { OUTSIDER_LOSS_PERCENT } else { HEAVY_LOSS_PERCENT };
                let is_faint = thorough && heard.loses(limit);
                marks = marks | Marks::WEAK | Marks::FAINT.when(is_faint);
            }
            (station.into(), marks)
        };
        let mut heard: Vec<(Tag, Marks)> = self.heard.iter().map(opinion).collect();
        heard.sort_unstable_by_key(|&(tag, _)| tag);
        let is_silent = |tag: &&Tag| heard.binary_search_by_key(*tag, |&(tag, _)| tag).is_err();
        self.mine.suspects =
            self.suspects.iter().filter(is_silent).take(MAX_SUSPECTS).copied().collect();
        if (heard.len(), measured(self)) != (self.mine.heard.len(), measured_before) {
            self.stirred_at = now;
        }
        self.has_news |= (satisfied, &heard) != (self.mine.satisfied, &self.mine.heard);
        (self.mine.satisfied, self.mine.heard) = (satisfied, heard);
    }

    fn have_all_answered(
        &self,
        view: Option<&StationView>,
        departed: &[Incarnation],
        now: Time,
    ) -> bool {
        let last_chance_over = now >= self.started + self.pace.last_chance();
        let answered = |station| station == self.me || self.heard.contains_key(&station);
        let members_answered = match view {
            Some(view) => view.seats.iter().map(|seat| seat.incarnation).all(|station| {
                answered(station)
                    || departed.contains(&station)
                    || (last_chance_over && self.suspects.contains(&station.into()))
            }),
            None => {
                last_chance_over || self.heard.values().any(|heard| heard.hello.place.is_some())
            }
        };
        members_answered
            && (last_chance_over || self.invited.as_ref().is_none_or(|it| answered(it.station)))
    }

    /// News goes out at once among a few stations; among many it is batched.
    fn hello_at(&self) -> Time {
        let Some(said_at) = self.said_at else { return self.started };
        let crowd = self.heard.len().max(self.mine.place.map_or(0, |place| place.size));
        let repeat = self.pace.scattered_repeat(crowd, self.me.0 ^ self.mine.serial);
        said_at
            + if self.has_news { (repeat * (1 + crowd as u32) / 64).min(repeat) } else { repeat }
    }

    /// The hello to send now. The last one of an attempt does not keep its news back.
    pub(crate) fn poll_hello(&mut self, is_last: bool, now: Time) -> Option<&Hello> {
        (now >= self.hello_at() || (is_last && self.has_news)).then(|| {
            (self.said_at, self.has_news) = (Some(now), false);
            self.mine.serial += 1;
            &self.mine
        })
    }

    pub(crate) fn deadline(&self, now: Time) -> Time {
        let waits = [self.pace.last_chance(), self.pace.suspect_after];
        let ends = waits.into_iter().map(|wait| self.started + wait).chain([self.measured_at()]);
        ends.filter(|&end| end > now).fold(self.hello_at(), Time::min)
    }

    pub(crate) fn candidates(&self) -> Vec<Candidate<'_>> {
        let others = self.heard.iter().map(|(station, heard)| (*station, &heard.hello));
        (others.chain([(self.me, &self.mine)]))
            .map(|(incarnation, hello)| Candidate { incarnation, hello })
            .collect()
    }

    fn age(&self, now: Time) -> Duration {
        now.since(self.started)
    }
}
