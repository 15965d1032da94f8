//! Several messages before one poll, in orders that links seldom give.

use std::sync::Arc;

use super::*;
use crate::entry::{Entry, State};
use crate::member::{Origin, StationId};
use crate::wire::{Caller, Hello};
use crate::{Attributes, LinkId, Member, Parent};

struct Bench {
    hub: Hub,
    links: Links,
    version: u64,
}

fn group() -> Group {
    Group::new("g", Domain::root()).unwrap()
}

impl Bench {
    /// A settled hub of `/eu` that is linked to its parent, with so many stations.
    fn new(stations: u64) -> Self {
        let hub = Hub::new("/eu".parse().unwrap(), Time::ZERO);
        let mut bench = Self { hub, links: Links::new(Time::ZERO + SETTLING, 1), version: 1 };
        bench.hub.note_above(Above::Linked);
        for id in 0..stations {
            let caller =
                Caller::Station { name: id.to_string().into(), id: StationId(id), epoch: 1 };
            bench.take(id, Signal::Hello { hello: Hello::new(caller) }.into());
        }
        bench
    }

    fn take(&mut self, station: u64, message: Message) {
        self.hub.take(ChildId::Direct(LinkId(station)), message, &mut self.links);
    }

    fn enter(&mut self, station: u64, state: State) {
        self.version += 1;
        let (domain, name) = (self.hub.domain.clone(), station.to_string().into());
        let origin = Arc::new(Origin { domain, name, id: StationId(station) });
        let member =
            Member { origin, name: "m".into(), serial: 1, attributes: Attributes::default() };
        let entries = vec![Entry { member, version: self.version, state }];
        self.take(station, news_for(&group(), News::Changes { entries }));
    }

    fn order(&mut self, news: News) {
        self.hub.take_from_parent(news_for(&group(), news), &mut self.links).unwrap();
    }

    /// Returns the kinds of what goes up about the group.
    fn poll(&mut self) -> Vec<&'static str> {
        let (domain, servers, parent) = (self.hub.domain.clone(), Vec::new(), Parent::Linked);
        let health = DomainHealth { domain, servers, stations: 0, parent, is_lost: false };
        self.hub.poll(health, Vec::new(), &mut self.links);
        let kind = |out| match out {
            Out::Up(message @ Message::Group(..)) => {
                Some(crate::summarize(&message.encode())?.kind)
            }
            _ => None,
        };
        self.hub.outbox.drain(..).filter_map(kind).collect()
    }
}

#[test]
fn a_mandate_that_comes_between_two_members_is_kept() {
    let mut bench = Bench::new(2);
    bench.enter(0, State::Agreed);
    assert_eq!(bench.poll(), ["have"]);
    bench.enter(0, State::Left);
    bench.order(News::Mandate { is_granted: true, receipt: 1 });
    bench.enter(1, State::Agreed);
    assert_eq!(bench.poll(), [""; 0]);
    assert!(bench.hub.groups[&group()].coordinates());
}

#[test]
fn changes_go_together_behind_a_have_that_rises_and_before_one_that_falls() {
    let mut bench = Bench::new(50);
    bench.enter(0, State::Present);
    bench.poll();
    bench.order(News::Follow { is_on: true, replays: false });
    bench.poll();
    (0..50).for_each(|station| bench.enter(station, State::Agreed));
    assert_eq!(bench.poll(), ["have", "changes"]);
    (0..50).for_each(|station| bench.enter(station, State::Left));
    assert_eq!(bench.poll(), ["changes", "have"]);
}
