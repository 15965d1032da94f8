//! Plans that some record and fewer install. Each keeper has a station of its own.

use xamp_abstract_net::Incarnation;

use super::*;
use crate::engine::inbox::Inbox;
use crate::engine::roster::{Listed, Site};
use crate::engine::state::{Keeper, heir_tag};
use crate::{MemberName, ViewId};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

struct Story {
    keepers: [Keeper; 3],
    rounds: u64,
}

impl Story {
    /// All three have installed a view as holders.
    fn new() -> Self {
        let mut story = Self { keepers: [Keeping::Keep; 3].map(Keeper::new), rounds: 0 };
        let mut first = story.plan(&[A, B, C], false);
        first.members.iter_mut().for_each(|it| it.role = Role::Holds { like: 0, founds: true });
        story.record(&first, &[A, B, C]);
        story.install(&first, &[A, B, C]);
        story
    }

    /// They are one cohort that has the history, or else each is alone and has missed a view.
    fn plan(&mut self, present: &[usize], has_history: bool) -> Roster {
        self.rounds += 1;
        let listed = |&site| {
            let (name, role) = (MemberName::new("m", "s"), Role::Bystander);
            Listed { site, serial: 0, name, fresh: false, behind: false, role }
        };
        let site = |number| Site { incarnation: Incarnation(number), blocked: false };
        let mut roster = Roster {
            id: ViewId { number: self.rounds, token: self.rounds },
            primary: true,
            new_history: !has_history,
            apart: false,
            split: false,
            paced: false,
            latest_sent: None,
            rules: Default::default(),
            mtu: 1500,
            wire_version: 1,
            sites: (0..3).map(site).collect(),
            members: present.iter().map(listed).collect(),
            will: Will::default(),
        };
        let claims = self.keepers.each_ref().map(|keeper| keeper.claim(&Inbox::new(None)));
        let candidate = |(index, &who): (usize, &usize)| Candidate {
            index,
            from: Some((if has_history { 0 } else { who }, who)),
            tag: heir_tag(roster.identity(&roster.members[index])),
            claim: &claims[who],
            has_history,
            is_leaving: false,
        };
        let candidates = Vec::from_iter(present.iter().enumerate().map(candidate));
        cast(&mut roster, Round { epoch: self.rounds, number: 1 }, &candidates);
        roster
    }

    fn record(&mut self, plan: &Roster, who: &[usize]) {
        for me in plan.members.iter().filter(|it| who.contains(&it.site)) {
            self.keepers[me.site].record(me, plan);
        }
    }

    fn install(&mut self, plan: &Roster, who: &[usize]) {
        for me in plan.members.iter().filter(|it| who.contains(&it.site)) {
            self.keepers[me.site].enter(me, plan, 0);
        }
    }

    fn founders(&mut self, present: &[usize]) -> Vec<usize> {
        let holders = self.plan(present, false).members.into_iter().filter(|it| it.role.holds());
        holders.map(|it| it.site).collect()
    }
}

#[test]
fn a_dropped_holder_is_no_heir_again_until_it_has_installed_a_view() {
    for installers in [&[][..], &[A]] {
        let mut story = Story::new();
        // C may now answer for a command that B lacks.
        let without_b = story.plan(&[A, C], true);
        story.record(&without_b, &[A, C]);
        story.install(&without_b, &[C]);
        let with_b = story.plan(&[A, B], true);
        story.record(&with_b, &[A, B]);
        story.install(&with_b, installers);
        assert_eq!(story.founders(&[B, C]), []);
        assert_eq!(story.founders(&[B, C, A]), [A]);
    }
}

#[test]
fn a_founding_that_nobody_installs_disinherits_nobody() {
    let mut story = Story::new();
    let founded_by_a = story.plan(&[A, C], false);
    story.record(&founded_by_a, &[C]);
    assert_eq!(story.founders(&[B, C]), [B]);
}

#[test]
fn a_dropped_holder_that_comes_back_alone_disinherits_those_that_went_on() {
    let mut story = Story::new();
    let only_c = story.plan(&[C], true);
    // A has no state, and knows of that will.
    let waiting = Listed { site: A, role: Role::Waits, ..only_c.members[0].clone() };
    story.keepers[A].enter(&waiting, &only_c, 0);
    // On installing this, B answers for the commands that waited for C's receipts.
    let only_b = story.plan(&[A, B], true);
    story.record(&only_b, &[A, B]);
    story.install(&only_b, &[B]);
    assert_eq!(story.founders(&[A, C]), []);
    assert_eq!(story.founders(&[A, B, C]), [B]);
}

#[test]
fn a_returning_holder_that_shows_it_installed_nothing_disinherits_nobody() {
    for installers in [&[][..], &[A]] {
        let mut story = Story::new();
        let only_c = story.plan(&[C], true);
        let waiting = Listed { site: A, role: Role::Waits, ..only_c.members[0].clone() };
        story.keepers[A].enter(&waiting, &only_c, 0);
        let only_b = story.plan(&[A, B], true);
        story.record(&only_b, &[A, B]);
        story.install(&only_b, installers);
        assert_eq!(story.founders(&[A, C]), []);
        assert_eq!(story.founders(&[A, B, C]), [C]);
    }
}
