//! One attempt at a check: who has been heard, who is still awaited, and who should propose.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use crate::StationView;
use crate::clique::{Candidate, clique_of};
use crate::history::Memory;
use crate::message::{Hello, MAX_ACCUSED, MAX_HEARD, Tag};
use crate::pace::Pace;
use crate::proposal::Assembler;
use crate::ring::Ring;

#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub(crate) hello: Hello,
    pub(crate) address: Address,
    /// When it was first heard in its present attempt, and when last.
    since: Time,
    at: Time,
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
    /// The station whose beacon started the check.
    pub(crate) invited: Option<Incarnation>,
    /// The smallest MTU known to take part. Hellos are padded to it.
    pub(crate) frame_bytes: usize,
    pub(crate) proposals: Assembler,
    said_at: Option<Time>,
    has_news: bool,
}

impl Check {
    pub(crate) fn new(
        me: Incarnation,
        mine: Hello,
        frame_bytes: usize,
        pace: Pace,
        now: Time,
    ) -> Self {
        Self {
            pace,
            me,
            started: now,
            mine,
            heard: BTreeMap::new(),
            suspects: BTreeSet::new(),
            ring: None,
            invited: None,
            frame_bytes,
            proposals: Assembler::default(),
            said_at: None,
            has_news: true,
        }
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
        match self.heard.get(&source) {
            Some(known) if known.hello.attempt > hello.attempt => return,
            None if self.heard.len() >= MAX_HEARD => {
                let stranger =
                    |station: &_| view.is_none_or(|view| view.rank_of(*station).is_none());
                // Strangers never crowd out a member.
                match self.heard.keys().copied().find(stranger).filter(|_| is_member) {
                    Some(stranger) => drop(self.heard.remove(&stranger)),
                    None => return,
                }
            }
            _ => {}
        }
        if let Some(view) = view {
            for seat in &view.seats {
                let accused = is_member && hello.suspects.contains(&seat.incarnation.into());
                let restarted = !is_member && view.name_of(seat) == hello.name;
                if accused || restarted {
                    self.suspects.insert(seat.incarnation.into());
                }
            }
        }
        if let (Some(mine), Some(theirs)) = (&mut self.mine.place, hello.place) {
            mine.left_behind |=
                is_member && theirs.view > mine.view && 2 * theirs.size >= mine.size;
        }
        self.frame_bytes = self.frame_bytes.min(hello.mtu);
        // It has started afresh, or lost this station's last hello.
        self.has_news |= !hello.hears(self.me);
        let same_attempt = self.heard.get(&source).filter(|it| it.hello.attempt == hello.attempt);
        let since = same_attempt.map_or(now, |heard| heard.since);
        self.heard.insert(source, Heard { hello, address, since, at: now });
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
        memory: &Memory,
        now: Time,
    ) {
        let timeout = self.pace.suspect_after;
        self.heard.retain(|station, heard| now < heard.at + timeout && !departed.contains(station));
        if let Some(suspect) = self.ring.as_ref().and_then(|ring| ring.suspect(now)) {
            self.has_news |= self.suspects.insert(suspect.into());
        }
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
        let satisfied = members_answered && (last_chance_over || self.invited.is_none_or(answered));

        let mut heard: Vec<Tag> = self.heard.keys().map(|&station| station.into()).collect();
        heard.sort_unstable();
        let silent = self.suspects.iter().filter(|tag| heard.binary_search(tag).is_err());
        self.mine.suspects = silent.take(MAX_ACCUSED).copied().collect();
        let replaced =
            self.heard.iter().filter(|(it, heard)| memory.is_replaced(**it, &heard.hello));
        self.mine.replaced = replaced.take(MAX_ACCUSED).map(|(&it, _)| it.into()).collect();
        self.mine.latest_primary = memory.latest();
        self.has_news |= (satisfied, &heard) != (self.mine.satisfied, &self.mine.heard);
        (self.mine.satisfied, self.mine.heard) = (satisfied, heard);
    }

    /// News goes out at once among a few stations; among many it is batched.
    fn hello_at(&self) -> Time {
        let Some(said_at) = self.said_at else { return self.started };
        let crowd = self.heard.len().max(self.mine.place.map_or(0, |place| place.size)) as u32;
        let repeat = self.pace.repeat();
        said_at + if self.has_news { (repeat * (1 + crowd) / 64).min(repeat) } else { repeat }
    }

    pub(crate) fn poll_hello(&mut self, now: Time) -> Option<&Hello> {
        (now >= self.hello_at()).then(|| {
            (self.said_at, self.has_news) = (Some(now), false);
            &self.mine
        })
    }

    pub(crate) fn deadline(&self, now: Time) -> Time {
        let waits = [self.pace.last_chance(), self.pace.suspect_after];
        let ends = waits.into_iter().map(|wait| self.started + wait);
        ends.filter(|&end| end > now).fold(self.hello_at(), Time::min)
    }

    fn candidates(&self) -> Vec<Candidate<'_>> {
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
        (leads && (whole || patience_over)).then_some((clique, whole))
    }

    /// Whether it is time to settle for less than everybody. One that has stopped repeating its
    /// hello may be dead, and one that has only just started hears nobody yet, so neither is judged.
    fn is_patience_over(&self, now: Time) -> bool {
        let grace = self.pace.last_chance();
        let can_judge = |heard: &Heard| (heard.since + grace..heard.at + grace).contains(&now);
        self.has_waited_long(now)
            || (self.age(now) >= self.pace.suspect_after && self.heard.values().all(can_judge))
    }

    fn has_waited_long(&self, now: Time) -> bool {
        self.age(now) >= 3 * self.pace.suspect_after
    }

    /// A badly connected station must not draw this one away from a larger set. After a long
    /// wait any proposal will do, since stations that each expect another to lead would wait for ever.
    pub(crate) fn is_worth_accepting(&self, proposal: &StationView, now: Time) -> bool {
        proposal.whole
            || self.has_waited_long(now)
            || proposal.seats.len() >= clique_of(self.me, self.candidates()).len()
    }

    fn age(&self, now: Time) -> Duration {
        now.since(self.started)
    }
}
