//! The phases of an agreement. Any of their messages may be lost with a link, so each is sent again
//! until the station's vote shows that it is not needed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xamp_lse::{LONGEST_LEAP, Time, earliest};

use super::decide::{Step, Views, decide};
use super::proposal::{Proposal, Vote};
use super::subgroup::Clerk;
use crate::limits::{MAX_AGREED_MEMBERS, MAX_AGREED_MEMBERS_HERE};
use crate::link::Links;
use crate::member::StationId;
use crate::timing::RETRY;
use crate::wire::News;
use crate::{Domain, ViewId};

/// The stations in reach that have agreed members, each with the highest version of its entries.
pub(crate) type Stations = BTreeMap<StationId, u64>;

/// The most stations that one message names, and that are heard beside each other.
const MAX_VOTERS: usize = 16 * MAX_AGREED_MEMBERS;

#[derive(Default)]
pub(crate) struct Coordinator {
    votes: BTreeMap<StationId, Arc<Vote>>,
    views: Views,
    /// Not yet accepted by all.
    proposed: Option<Arc<Proposal>>,
    /// The last that was.
    committed: Option<ViewId>,
    /// The stations that owe a vote, with their versions then. One whose last member has gone
    /// meanwhile does not answer.
    asked: Stations,
    retry_at: Option<Time>,
    /// Whether the last proposal rested on a vote that was out of date.
    was_refused: bool,
    /// After two such, the votes that are under way get time to arrive. Otherwise each of them
    /// could spoil the next proposal, and so cause more.
    pause_ends_at: Option<Time>,
    is_searching: bool,
}

impl Coordinator {
    /// Whether it waits for a fresh list of the stations, and then for [`Self::note_search`].
    pub(crate) fn is_searching(&self) -> bool {
        self.is_searching
    }

    /// The stations were listed afresh. They may have had another coordinator meanwhile.
    pub(crate) fn note_search(&mut self) {
        let mut views = std::mem::take(&mut self.views);
        views.values_mut().for_each(|(_, was_searched)| *was_searched = true);
        *self = Self { views, committed: self.committed, ..Self::default() };
    }

    pub(crate) fn note_vote(&mut self, vote: &Vote) {
        let is_own = vote.candidates.iter().all(|it| it.member.origin.id == vote.station);
        let is_sound = is_own
            && vote.candidates.len() <= MAX_AGREED_MEMBERS_HERE
            && vote.standing.highest < LONGEST_LEAP;
        let is_new = self.votes.get(&vote.station).is_none_or(|old| old.version < vote.version);
        if !is_sound || !is_new || self.views.len() > MAX_VOTERS {
            return;
        }
        self.asked.remove(&vote.station);
        let shown = vote.view.as_ref().filter(|view| view.members.len() <= MAX_AGREED_MEMBERS);
        if let Some(view) = shown.filter(|view| Some(view.id) == vote.installed) {
            self.views.entry(view.id).or_insert_with(|| (view.clone(), false));
        }
        self.votes.insert(vote.station, Arc::new(Vote { view: None, ..vote.clone() }));
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest(self.retry_at, self.pause_ends_at)
    }

    /// Returns what to send. `domain` is the one that decides.
    pub(crate) fn advance(
        &mut self,
        stations: &Stations,
        domain: Option<&Domain>,
        links: &mut Links,
    ) -> Vec<News> {
        if self.retry_at.take_if(|at| *at <= links.now).is_some() {
            self.asked.clear();
        }
        self.pause_ends_at.take_if(|at| *at <= links.now);
        self.votes.retain(|station, _| stations.contains_key(station));
        self.asked.retain(|station, version| stations.get(station) == Some(version));
        let mut out = Vec::new();
        if !self.awaits_acceptance(stations, links, &mut out)
            && !self.awaits_installing(stations, &mut out)
            && self.pause_ends_at.is_none()
        {
            let unheard = self.collect(stations, &mut out);
            let clerk = Clerk { votes: &self.votes, domain, tag: links.random.u64(..) };
            match decide(&clerk, &self.views, &unheard) {
                Step::Nothing => {}
                Step::Search => self.is_searching = true,
                Step::Propose(proposal) => {
                    links.counters.directory_proposals += 1;
                    let proposal = Arc::new(proposal);
                    self.ask(stations, proposal.turns.iter().map(|it| it.0));
                    self.proposed = Some(proposal.clone());
                    out.push(News::Propose { proposal });
                }
            }
        }
        self.retry_at =
            (!self.asked.is_empty()).then(|| self.retry_at.unwrap_or(links.now + RETRY));
        out
    }

    /// Those of `wanted` that have not been asked, and now are.
    fn ask(
        &mut self,
        stations: &Stations,
        wanted: impl IntoIterator<Item = StationId>,
    ) -> Option<Vec<StationId>> {
        let is_unasked = |it: &StationId| {
            stations.get(it).is_some_and(|&version| self.asked.insert(*it, version).is_none())
        };
        let unasked = wanted.into_iter().filter(is_unasked);
        Some(Vec::from_iter(unasked.take(MAX_VOTERS))).filter(|it| !it.is_empty())
    }

    fn awaits_acceptance(
        &mut self,
        stations: &Stations,
        links: &mut Links,
        out: &mut Vec<News>,
    ) -> bool {
        let Some(proposal) = self.proposed.take() else { return false };
        let mut awaited = Vec::new();
        for &(station, turn) in &proposal.turns {
            match self.votes.get(&station).filter(|_| stations.contains_key(&station)) {
                Some(vote) if vote.accepted == Some(proposal.id) => {}
                Some(vote) if vote.turn == turn => awaited.push((station, turn)),
                Some(_) => {
                    links.counters.directory_proposals_refused += 1;
                    if std::mem::replace(&mut self.was_refused, true) {
                        self.pause_ends_at = Some(links.now + RETRY);
                    }
                    return false;
                }
                None => return false,
            }
        }
        if awaited.is_empty() {
            links.counters.directory_proposals_committed += 1;
            (self.committed, self.was_refused) = (Some(proposal.id), false);
            self.views.extend(proposal.view.iter().map(|view| (view.id, (view.clone(), true))));
            return false;
        }
        // A station that has refused is asked again only with the next retry.
        awaited.retain(|it| self.ask(stations, [it.0]).is_some());
        if !awaited.is_empty() && self.retry_at.is_none() {
            let proposal = Arc::new(Proposal { turns: awaited, ..Proposal::clone(&proposal) });
            out.push(News::Propose { proposal });
        }
        self.proposed = Some(proposal);
        true
    }

    /// Finishes a proposal that is known to have been accepted by all.
    fn awaits_installing(&mut self, stations: &Stations, out: &mut Vec<News>) -> bool {
        let installed = self.votes.values().filter_map(|vote| vote.installed);
        let decided = BTreeSet::from_iter(installed.chain(self.committed));
        let mut accepted = self.votes.values().filter_map(|vote| vote.accepted);
        let Some(id) = accepted.find(|id| decided.contains(id)) else { return false };
        let behind = self.votes.values().filter(|vote| vote.accepted == Some(id));
        let mut behind = Vec::from_iter(behind.map(|vote| vote.station));
        // A station that the view leaves out forgets it at once. So it waits until one that stays has
        // installed it, or the next coordinator would take its members for failed.
        let members = self.views.get(&id).map_or(&[][..], |(view, _)| &view.members);
        let stayers = BTreeSet::from_iter(members.iter().map(|it| it.origin.id));
        let is_recorded = self.votes.values().any(|vote| vote.installed == Some(id));
        if !is_recorded && behind.iter().any(|it| stayers.contains(it)) {
            behind.retain(|it| stayers.contains(it));
        }
        out.extend(self.ask(stations, behind).map(|stations| News::Install { stations, id }));
        true
    }

    /// Asks for the votes that are missing, and one station of each unknown view for that view.
    /// Returns the stations that cannot be judged yet.
    fn collect(&mut self, stations: &Stations, out: &mut Vec<News>) -> BTreeSet<StationId> {
        let (mut unheard, mut tellers) = (BTreeSet::new(), BTreeMap::new());
        let mut outdated = Vec::new();
        for (&station, &version) in stations {
            match self.votes.get(&station).filter(|vote| vote.version >= version) {
                None => outdated.push(station),
                Some(vote) => match vote.installed.filter(|id| !self.views.contains_key(id)) {
                    Some(unknown) => drop(tellers.entry(Some(unknown)).or_insert(station)),
                    // It may be about to accept a proposal that was given up.
                    None if self.asked.contains_key(&station) => {}
                    None => continue,
                },
            }
            unheard.insert(station);
        }
        if self.views.is_empty() && self.votes.is_empty() && !outdated.is_empty() {
            // Most often all have the same view, and this saves asking for it afterwards.
            tellers.insert(None, outdated.remove(0));
        }
        for (wanted, wants_view) in [(tellers.into_values().collect(), true), (outdated, false)] {
            out.extend(
                self.ask(stations, wanted).map(|stations| News::Collect { stations, wants_view }),
            );
        }
        if unheard.is_empty() {
            let installed = BTreeSet::from_iter(self.votes.values().filter_map(|it| it.installed));
            self.views.retain(|id, _| installed.contains(id));
        }
        unheard
    }
}
