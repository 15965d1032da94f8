//! Which views are primary, and the partition, survive and merge rules.

use xamp::{Condition, Partition, Rules};
use xamp_directory::{Group, Removal, Terms, Ticket};

use super::{Checker, Kind, SeenView, Told};

/// Why members are put out before a merge.
const GIVING_WAY: [Removal; 2] = [Removal::RulesConflict, Removal::Unexpected];

impl Checker {
    pub(super) fn demand_rules(
        &mut self,
        member: Ticket,
        group: &Group,
        view: &SeenView,
        previous: Option<&SeenView>,
    ) {
        self.demand_primary(member, group, view);
        let (rules, terms) = (&view.rules, self.terms(member));
        let is_exact = terms.rules.is_some() || terms.expect.is_some();
        let was_primary = previous.is_some_and(|it| it.is_primary);
        // Those that give way to a merge are listed as failed too, but nobody was cut off. Whether
        // they did is known only later.
        let may_give_way = |&it: &Ticket| {
            self.runs[self.record(it).run].is_up
                && GIVING_WAY.iter().any(|&why| self.is_removable(it, why))
        };
        let is_in_doubt =
            !view.is_apart && !view.failed.is_empty() && view.failed.iter().all(may_give_way);
        let has_lost = !view.failed.is_empty();
        let is_outside = was_primary && !view.is_primary && (has_lost || view.is_apart);
        let has_shrunk = |previous: &SeenView| {
            previous.rules == *rules
                && view.failed.iter().any(|it| !view.members.contains(it))
                && self.meets(rules.survive(), &previous.members)
                && !self.meets(rules.survive(), &[&view.members[..], &view.left].concat())
        };
        // A subgroup that comes back takes on the past of the group.
        let past =
            || self.record(member).views().rev().take_while(|it| !it.behind.contains(&member));
        let is_unfit = view.behind.contains(&member)
            && past().any(|it| !it.failed.is_empty())
            && previous.is_some_and(|it| !self.meets(rules.merge(), &it.members));
        let broken = [
            (is_unfit, "a subgroup that does not meet the merge rule"),
            (
                is_exact
                    && (terms.rules.clone().unwrap_or_default() != *rules
                        || terms.expect != view.expect),
                "other terms than it asked for",
            ),
            (
                is_outside && rules.partition() == Partition::Wait && view.starts_history,
                "a history while it should wait",
            ),
            (
                view.is_apart && !self.was_asked(group, |it| *it.merge() != Condition::new()),
                "no merge rule to keep it apart",
            ),
        ];
        let spared = [
            (
                is_outside && rules.partition() == Partition::Leave,
                "no removal outside the primary component",
            ),
            (previous.is_some_and(has_shrunk), "too few to survive"),
        ];
        let describe = |faults: &[(bool, &str)]| {
            faults.iter().find(|it| it.0).map(|(_, text)| format!("has {}, with {text}", view.id))
        };
        match (describe(&broken), describe(&spared)) {
            (None, Some(text)) if is_in_doubt => {
                self.spared.push((member, view.failed.clone(), text))
            }
            (Some(text), _) | (_, Some(text)) => self.blame(Kind::Rule, member, text),
            (None, None) => {}
        }
    }

    /// A rule spares a view only if those that it lost were put out for a merge, or went before they could be told.
    pub(super) fn demand_excuses(&mut self) {
        for (member, lost, text) in std::mem::take(&mut self.spared) {
            let gave_way = |&it: &Ticket| {
                let record = self.record(it);
                matches!(record.told.last(), Some(Told::Removed(why)) if GIVING_WAY.contains(why))
                    || record.cancelled.is_some()
                    || !self.runs[record.run].is_up
            };
            if !lost.iter().all(gave_way) {
                self.blame(Kind::Rule, member, text);
            }
        }
    }

    fn demand_primary(&mut self, member: Ticket, group: &Group, view: &SeenView) {
        let stations = self.stations_of(&view.members).len();
        let expect = view.expect.map(|it| usize::from(it.get()));
        let may = !view.is_apart && expect.is_none_or(|it| stations > it / 2 && stations <= it);
        let must = !view.is_apart && expect.is_none_or(|it| stations == it);
        if if view.is_primary { !may } else { must } {
            let text =
                format!("has {} on {stations} of {expect:?}, primary={}", view.id, view.is_primary);
            self.blame(Kind::Primary, member, text);
        }
        if !view.is_primary || expect.is_none() {
            return;
        }
        self.demand_veterans(member, group, view);
        let last =
            self.record(member).views().rfind(|it| it.is_primary && it.expect == view.expect);
        let past = self.record(member).views().rev().take_while(|it| !it.is_primary);
        let was_behind = past.chain([view]).any(|it| it.behind.contains(&member));
        let since = last.map(|it| it.id.number).filter(|_| !was_behind && !view.starts_history);
        let inherited = last
            .filter(|_| !view.behind.contains(&member))
            .and_then(|it| self.agreed[&(group.clone(), it.id)].history);
        let Some(history) = (if view.starts_history { Some(view.id) } else { inherited }) else {
            return;
        };
        let known = self.agreed.get_mut(&(group.clone(), view.id)).expect("it is installed");
        let is_one_history = *known.history.get_or_insert(history) == history;
        let first =
            *self.primaries.entry((group.clone(), history, view.id.number)).or_insert(view.id);
        // A view that a majority has installed is never passed over.
        let is_passed_over = |number| {
            let id = self.primaries.get(&(group.clone(), history, number));
            id.is_some_and(|&id| {
                let installers =
                    Vec::from_iter(self.agreed[&(group.clone(), id)].came_from.keys().copied());
                Some(2 * self.stations_of(&installers).len()) > expect
            })
        };
        let skips = since.is_some_and(|since| (since + 1..view.id.number).any(is_passed_over));
        if first != view.id || !is_one_history || skips {
            self.blame(
                Kind::Primary,
                member,
                format!("has {}, which forks the history of {history}", view.id),
            );
        }
    }

    /// Stations that have been in a primary view make no majority together with others.
    fn demand_veterans(&mut self, member: Ticket, group: &Group, view: &SeenView) {
        let (stations, expect) =
            (self.stations_of(&view.members), view.expect.map_or(0, |it| it.get().into()));
        let is_earlier =
            |it: &SeenView| it.is_primary && it.expect.is_some() && it.id.number < view.id.number;
        let last = |run| {
            let views = self.registered[group][run].iter().flat_map(|&it| self.record(it).views());
            views.filter(|it| is_earlier(it)).max_by_key(|it| it.id.number)
        };
        let lasts = Vec::from_iter(stations.iter().filter_map(last));
        // A station remembers one history, so one with another `expect` may have displaced this.
        let (veterans, is_any_sure) =
            (lasts.len(), lasts.iter().any(|it| it.expect == view.expect));
        if stations.len() < expect && is_any_sure && veterans <= expect / 2 {
            self.blame(
                Kind::Primary,
                member,
                format!("has {} with {veterans} veterans of {expect}", view.id),
            );
        }
    }

    pub(super) fn is_removable(&self, member: Ticket, removal: Removal) -> bool {
        let (record, terms) = (self.record(member), self.terms(member));
        let last = record.views().next_back();
        let group = record.group().expect("a member");
        let others = self.registered[group].values().flatten().filter(|&&it| it != member);
        let mut others = others.filter(|&&it| self.record(it).is_agreed());
        match removal {
            Removal::NotPrimary => {
                record.views().any(|it| it.is_primary)
                    && self.was_asked(group, |it| it.partition() == Partition::Leave)
            }
            Removal::SurviveRule => {
                !self.is_unshaken()
                    && last.is_some_and(|it| *it.rules.survive() != Condition::new())
            }
            Removal::RulesConflict => {
                let differs = |it: &Terms| (&it.rules, it.expect) != (&terms.rules, terms.expect);
                (terms.rules.is_some() || terms.expect.is_some())
                    && others.any(|&it| differs(self.terms(it)))
            }
            Removal::GroupExists => terms.must_be_new && others.next().is_some(),
            Removal::Unexpected => {
                let all = Vec::from_iter(others.chain([&member]).copied());
                let stations = self.stations_of(&all).len();
                all.iter().any(|&it| {
                    self.terms(it).expect.is_some_and(|it| usize::from(it.get()) < stations)
                })
            }
            // Stations have distinct names and keep their domains, and no limit is near.
            Removal::NameTaken | Removal::TooLarge | Removal::DomainChanged => false,
        }
    }

    pub(super) fn meets(&self, condition: &Condition, members: &[Ticket]) -> bool {
        let is_named = |member: Ticket, name: &str| {
            let record = self.record(member);
            let own = record.registration().and_then(|it| it.name.as_deref());
            own.is_some_and(|own| {
                name == own || name == format!("{own}@{}", self.runs[record.run].name)
            })
        };
        members.len() >= condition.size()
            && condition.required().all(|name| members.iter().any(|&it| is_named(it, name)))
    }

    /// Whether any member has asked for such rules. A subgroup can meet other rules than its own.
    fn was_asked(&self, group: &Group, is_such: impl Fn(&Rules) -> bool) -> bool {
        let all =
            self.registered[group].values().flatten().filter(|&&it| self.record(it).is_agreed());
        all.filter_map(|&it| self.terms(it).rules.as_ref()).any(is_such)
    }

    fn terms(&self, member: Ticket) -> &Terms {
        self.record(member).registration().and_then(|it| it.agreed.as_ref()).expect("it is agreed")
    }
}
