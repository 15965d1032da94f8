//! One attempt at a check: who has been heard, who is still awaited, and who should propose.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use crate::StationView;
use crate::clique::{Candidate, clique_of};
use crate::health::{HEAVY_LOSS_PERCENT, Patient};
use crate::hello::{Hello, MAX_HEARD, MAX_SUSPECTS, Marks, Tag};
use crate::pace::Pace;
use crate::proposal::Assembler;
use crate::reception::Reception;
use crate::ring::Ring;

/// Half of those that a thorough check lasts for.
const HELLOS_TO_JUDGE_LOSS: u32 = 10;

#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub(crate) hello: Hello,
    pub(crate) address: Address,
    /// When it was first heard in its present attempt, and when last.
    since: Time,
    at: Time,
    reception: Reception,
}

impl Heard {
    /// An outsider must do better than a member, or a station near the limit would come and go.
    fn is_faint(&self, is_member: bool) -> bool {
        let limit = if is_member { HEAVY_LOSS_PERCENT } else { HEAVY_LOSS_PERCENT / 2 };
        match self.reception.span() >= HELLOS_TO_JUDGE_LOSS {
            true => self.reception.lost_percent(|_| true) >= limit,
            false => !is_member,
        }
    }
}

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
    /// The smallest MTU known to take part. Hellos are padded to it.
    pub(crate) frame_bytes: usize,
    pub(crate) proposals: Assembler,
    /// In a thorough check, when loss has been measured for long enough.
    measured_at: Option<Time>,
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
            proposals: Assembler::default(),
            measured_at: None,
            said_at: None,
            has_news: true,
        }
    }

    /// Makes the check last long enough to tell a lossy link from a good one.
    pub(crate) fn make_thorough(&mut self, now: Time) {
        self.has_news |= !self.mine.thorough;
        self.mine.thorough = true;
        self.measured_at.get_or_insert(now + self.pace.suspect_after);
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
        let (mut since, mut reception) = (now, Reception::starting_with(hello.serial));
        match self.heard.get_mut(&source) {
            Some(known) if known.hello.attempt > hello.attempt => return,
            Some(known) if known.hello.attempt == hello.attempt => {
                known.reception.note(hello.serial);
                if known.hello.serial >= hello.serial {
                    return;
                }
                (since, reception) = (known.since, known.reception);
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
            self.make_thorough(now);
        }
        self.frame_bytes = self.frame_bytes.min(hello.mtu);
        // It has started afresh, or lost this station's last hello.
        self.has_news |= !hello.hears(self.me);
        self.heard.insert(source, Heard { hello, address, since, at: now, reception });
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
        let is_measured = self.measured_at.map(|at| now >= at);
        let satisfied = is_measured != Some(false) && self.have_all_answered(view, departed, now);

        let opinion = |(&station, heard): (&Incarnation, &Heard)| {
            let is_member = || view.is_some_and(|view| view.rank_of(station).is_some());
            let is_faint = is_measured == Some(true) && heard.is_faint(is_member());
            (station.into(), marks_of(station, &heard.hello) | Marks::FAINT.when(is_faint))
        };
        let mut heard: Vec<(Tag, Marks)> = self.heard.iter().map(opinion).collect();
        heard.sort_unstable_by_key(|&(tag, _)| tag);
        let is_silent = |tag: &&Tag| heard.binary_search_by_key(*tag, |&(tag, _)| tag).is_err();
        self.mine.suspects =
            self.suspects.iter().filter(is_silent).take(MAX_SUSPECTS).copied().collect();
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

    pub(crate) fn poll_hello(&mut self, now: Time) -> Option<&Hello> {
        (now >= self.hello_at()).then(|| {
            (self.said_at, self.has_news) = (Some(now), false);
            self.mine.serial += 1;
            &self.mine
        })
    }

    pub(crate) fn deadline(&self, now: Time) -> Time {
        let waits = [self.pace.last_chance(), self.pace.suspect_after];
        let ends = waits.into_iter().map(|wait| self.started + wait).chain(self.measured_at);
        ends.filter(|&end| end > now).fold(self.hello_at(), Time::min)
    }

    pub(crate) fn candidates(&self) -> Vec<Candidate<'_>> {
        let others = self.heard.iter().map(|(station, heard)| (*station, &heard.hello));
        (others.chain([(self.me, &self.mine)]))
            .map(|(incarnation, hello)| Candidate { incarnation, hello })
            .collect()
    }

    /// Whom this station should propose now, if anybody, and whether that is everybody.
    pub(crate) fn clique_to_propose(&self, now: Time) -> Option<(Vec<Candidate<'_>>, bool)> {
        let candidates = self.candidates();
        let count = candidates.len();
        let agreed = (candidates.iter())
            .all(|Candidate { hello, .. }| hello.satisfied && hello.heard.len() == count - 1);
        let patience_over = self.is_patience_over(now);
        let oldest = candidates.iter().min_by_key(|candidate| candidate.seniority())?.incarnation;
        if !(patience_over || (agreed && oldest == self.me)) {
            return None;
        }
        let clique = clique_of(self.me, candidates);
        let whole = agreed && clique.len() == count;
        let leads = clique.first()?.incarnation == self.me;
        (leads && (whole || patience_over || self.all_hear_all())).then_some((clique, whole))
    }

    /// Then nothing but an objection keeps anybody out, and waiting would not change that.
    fn all_hear_all(&self) -> bool {
        let all = self.candidates();
        all.iter().all(|one| {
            all.iter()
                .all(|it| it.incarnation == one.incarnation || one.hello.hears(it.incarnation))
        })
    }

    /// Whether it is time to settle for less than everybody. One that has stopped repeating its
    /// hello may be dead, and one that has only just started hears nobody yet, so neither is judged.
    fn is_patience_over(&self, now: Time) -> bool {
        let grace = self.pace.last_chance();
        let can_judge = |heard: &Heard| (heard.since + grace..heard.at + grace).contains(&now);
        // A clone waits to be told so, instead of serving its members alone for a moment.
        let is_clone = self.mine.place.is_none()
            && self
                .heard
                .values()
                .any(|it| it.hello.name == self.mine.name && it.hello.place.is_some());
        self.has_waited_long(now)
            || (self.age(now) >= self.pace.suspect_after
                && self.measured_at.is_none_or(|at| now >= at + grace)
                && !is_clone
                && self.heard.values().all(can_judge))
    }

    fn has_waited_long(&self, now: Time) -> bool {
        self.age(now) >= 3 * self.pace.suspect_after
    }

    /// A badly connected station must not draw this one away from a better set. After a long
    /// wait any proposal will do, since stations that each expect another to lead would wait for ever.
    pub(crate) fn is_worth_accepting(&self, proposal: &StationView, now: Time) -> bool {
        let objections = Marks::BARRED | Marks::FAINT;
        let objects = proposal.seats.iter().any(|it| self.mine.marks(it.incarnation, objections));
        if (proposal.whole && !objects) || self.has_waited_long(now) {
            return true;
        }
        let best = clique_of(self.me, self.candidates()).len();
        proposal.seats.len() == best || (proposal.seats.len() > best && !objects)
    }

    fn age(&self, now: Time) -> Duration {
        now.since(self.started)
    }
}
