//! Answers never go back, come in time, and in a stable tree are exactly the reachable members.

use std::collections::BTreeSet;
use std::time::Duration;

use xamp_directory::{Domain, DomainHealth, Group, Request, Ticket};

use super::told::numbers;
use super::{Checker, Kind, SeenList, Tick, Told};
use crate::RECOVERY;

impl Checker {
    pub(super) fn resolved(&mut self, resolve: Ticket, lists: &[SeenList]) {
        let record = self.record(resolve);
        let Request::Resolve { name, scope } = &record.request else { unreachable!("a resolve") };
        let (run, began, is_single) = (record.run, record.began, scope.is_some());
        let scopes = self.runs[run]
            .domain
            .ancestry()
            .filter(|it| scope.as_ref().is_none_or(|scope| scope == it));
        let groups = Vec::from_iter(scopes.map(|it| Group::new(name, it).expect("a name")));
        self.demand_speed(resolve);
        let mut lists = lists.iter().peekable();
        for group in groups {
            let list = lists.next_if(|it| it.group == group);
            let is_worthless = list.is_some_and(|it| it.members.is_empty() && !it.is_permanent);
            let is_demanded = is_single || *group.scope() == Domain::root();
            if if is_demanded { list.is_none() } else { is_worthless } {
                self.blame(Kind::Lifecycle, resolve, format!("lists {group} or not, wrongly"));
            }
            let members = self.set_of(resolve, &group, list.map_or(&[], |it| &it.members));
            self.demand_progress(resolve, &group, &members);
            if self.is_judged(resolve) {
                self.tally.add("checked", "exact answers", 1);
                self.demand_exact(resolve, &group, &members, began, false);
                let is_due = self.permanent.contains(&group)
                    && self.topology.reach(run, group.scope()) == Some(group.scope());
                match list {
                    Some(list) => self.demand_reach(resolve, list),
                    None if is_due => self.blame(Kind::Inexact, resolve, format!("omits {group}")),
                    None => {}
                }
            }
        }
        if let Some(list) = lists.next() {
            self.blame(Kind::Invented, resolve, format!("lists {} out of place", list.group));
        }
    }

    /// However the faults go on, nobody waits for them to end.
    fn demand_speed(&mut self, resolve: Ticket) {
        const LONGEST: Duration = RECOVERY.saturating_mul(3);
        let time = self.now.since(self.record(resolve).began_at);
        let limit = [1, 3, 10, 20, 30].into_iter().find(|&it| time.as_secs() < it);
        self.tally.add(
            "resolved",
            &limit.map_or("later".into(), |it| format!("within {it:2} s")),
            1,
        );
        if time > LONGEST {
            self.blame(Kind::Unanswered, resolve, format!("took {time:?}"));
        }
    }

    /// An answer is no older than any that the station had before it asked.
    fn demand_progress(&mut self, resolve: Ticket, group: &Group, members: &BTreeSet<Ticket>) {
        let record = self.record(resolve);
        let (key, began) = ((record.run, group.clone()), record.began);
        let mut answers = self.resolved.remove(&key).unwrap_or_default();
        let before = answers.iter().rfind(|(tick, _)| *tick < began);
        let mut progress = before.map(|it| it.1.clone()).unwrap_or_default();
        self.advance(resolve, group, members, members, &mut progress);
        answers.last().inspect(|(_, last)| progress.absorb(last));
        answers.push((self.tick, progress));
        self.resolved.insert(key, answers);
    }

    /// The list has every member in reach that was confirmed before `since` and is still there. It
    /// has none that is out of reach, or had ended by then.
    pub(super) fn demand_exact(
        &mut self,
        reader: Ticket,
        group: &Group,
        list: &BTreeSet<Ticket>,
        since: Tick,
        spares_flux: bool,
    ) {
        let station = self.record(reader).run;
        let (mut missing, mut extra) = (Vec::new(), Vec::new());
        for (&source, members) in self.registered.get(group).into_iter().flatten() {
            let is_in_reach =
                self.runs[source].is_up && self.topology.connects(station, source, group.scope());
            for member in members {
                let record = self.record(*member);
                if spares_flux
                    && is_in_reach
                    && record.waits_for_views()
                    && self.is_in_flux(*member)
                {
                    continue;
                }
                if list.contains(member) {
                    // Only a member that asked to go is told when the servers know of it.
                    let is_told = record.told.last() == Some(&Told::Ended);
                    let since = if is_told || spares_flux { since } else { self.rested };
                    if !is_in_reach || record.ended.is_some_and(|it| it < since) {
                        extra.push(member);
                    }
                } else if is_in_reach
                    && record.over().is_none()
                    && record.confirmed.is_some_and(|it| it < since)
                {
                    missing.push(member);
                }
            }
        }
        if !missing.is_empty() || !extra.is_empty() {
            let [missing, extra] = [missing, extra].map(|it| numbers(it.into_iter().take(20)));
            let text =
                format!("of {group} lacks {missing:?} and has {extra:?} in {:?}", self.weather);
            self.blame(Kind::Inexact, reader, text);
        }
    }

    pub(super) fn demand_reach(&mut self, reader: Ticket, list: &SeenList) {
        let scope = list.group.scope();
        let reach = self.topology.reach(self.record(reader).run, scope);
        let is_permanent = self.permanent.contains(&list.group);
        if list.reach.as_ref() != reach || reach == Some(scope) && list.is_permanent != is_permanent
        {
            let (said, is_permanent) = (&list.reach, list.is_permanent);
            let text =
                format!("says reach={said:?} permanent={is_permanent}, and reaches {reach:?}");
            self.blame(Kind::Inexact, reader, text);
        }
    }

    /// In a calm, the domains that are not lost are those in reach, with their servers and stations.
    pub(super) fn tree_told(&mut self, ticket: Ticket, domains: &[DomainHealth]) {
        if !self.is_judged(ticket) || self.weather != super::Weather::Calm {
            return;
        }
        let topology = &self.topology;
        let top = topology.above(self.record(ticket).run).last();
        let rings = (0..topology.rings.len()).filter(|&it| topology.upward(Some(it)).last() == top);
        let mut due = Vec::from_iter(rings.map(|index| {
            let stations = topology.stations.values().filter(|&&it| it == index).count();
            let ring = &topology.rings[index];
            (ring.domain.as_str(), ring.servers.len(), stations as u64)
        }));
        let mut said = Vec::from_iter(domains.iter().filter(|it| !it.is_lost).map(|it| {
            (it.domain.as_str(), it.servers.iter().filter(|it| it.is_up).count(), it.stations)
        }));
        due.sort_unstable();
        said.sort_unstable();
        if said != due {
            self.blame(Kind::Inexact, ticket, format!("has the tree {said:?}, not {due:?}"));
        }
        self.tally.add("checked", "trees", 1);
    }
}
