//! The views that members are shown when one roster follows another.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::engine::control::Cut;
use crate::engine::roster::{Listed, Roster};
use crate::view::Contents;
use crate::{MemberName, Partition, View};

pub(super) struct Transition {
    /// Shown first to members that were apart from others without noticing: a view of just those
    /// who stayed together. Without it a member that had missed messages would see no change.
    pub(super) interim: Option<View>,
    /// The new view, for the members of the previous one.
    pub(super) onward: View,
    /// The new view, for members that have had none.
    pub(super) first: View,
}

fn names(roster: &Roster, keep: impl Fn(&Listed) -> bool) -> Vec<MemberName> {
    roster.members.iter().filter(|member| keep(member)).map(|member| member.name.clone()).collect()
}

impl Transition {
    pub(super) fn new(previous: Option<(&Roster, &Cut)>, next: &Roster) -> Self {
        let plain = || Contents {
            id: next.id,
            primary: next.primary,
            new_history: next.new_history,
            apart: next.apart,
            rules: next.rules.clone(),
            members: names(next, |_| true),
            behind: names(next, |member| member.behind),
            holders: names(next, |member| member.role.holds()),
            joined: Vec::new(),
            left: Vec::new(),
            failed: Vec::new(),
            came_along: Vec::new(),
        };
        let first = View(Arc::new(Contents { joined: names(next, |it| it.fresh), ..plain() }));
        let Some((old, cut)) = previous else {
            return Self { interim: None, onward: first.clone(), first };
        };

        let in_next = next.identities();
        let stays = |member: &Listed| in_next.contains(&old.identity(member));
        let in_cohort = |member: &Listed| cut.cohort.contains(member.site);
        let comes_along = |member: &Listed| in_cohort(member) && stays(member);
        let came_along = names(old, comes_along);
        let (mut left, mut failed) = (Vec::new(), Vec::new());
        for (index, member) in old.members.iter().enumerate().filter(|(_, it)| !comes_along(it)) {
            let has_left =
                cut.departures.leaving.contains(&index) && !cut.departures.removed.contains(&index);
            if has_left { &mut left } else { &mut failed }.push(member.name.clone());
        }

        let along: BTreeSet<_> =
            old.members.iter().filter(|it| comes_along(it)).map(|it| old.identity(it)).collect();
        let joined = names(next, |member| !along.contains(&next.identity(member)));
        let onward = Contents { joined, came_along: came_along.clone(), ..plain() };

        let was_cut_off = old.primary && next.primary && !cut.decides;
        let was_apart = old.members.iter().any(|member| stays(member) && !in_cohort(member));
        let (interim, onward) = match cut.interim.filter(|_| was_cut_off || was_apart) {
            None => (None, Contents { left, failed, ..onward }),
            Some(id) => {
                let (members, primary) = (came_along.clone(), old.primary && cut.decides);
                let continues = old.rules.partition() == Partition::Continue;
                let is_catching_up =
                    |it: &Listed| it.lacks_state() && cut.catching_up.contains(it.site);
                let lacks_state =
                    old.members.iter().filter(|it| comes_along(it)).all(is_catching_up);
                let loses_history = lacks_state || primary != old.primary;
                let interim = Contents {
                    id,
                    primary,
                    new_history: (primary || continues) && loses_history,
                    apart: old.apart,
                    rules: old.rules.clone(),
                    behind: Vec::new(),
                    holders: names(old, |it| comes_along(it) && it.role.holds()),
                    members,
                    left,
                    failed,
                    came_along,
                    ..plain()
                };
                (Some(View(Arc::new(interim))), onward)
            }
        };
        Self { interim, onward: View(Arc::new(onward)), first }
    }
}
