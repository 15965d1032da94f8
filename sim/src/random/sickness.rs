//! Faults that last until they are healed.

use std::time::Duration;

use xamp_abstract_net::Protocol;

use super::Driver;
use super::ambush::PHASES;
use crate::{Cluster, Frames, Path};

/// The kinds of frame, besides those of a view change, that may be singled out for loss.
const KINDS: [Frames; 9] = [
    Frames::Described(Protocol::Stations, "heartbeat"),
    Frames::Described(Protocol::Stations, "beacon"),
    Frames::Described(Protocol::Stations, "goodbye"),
    Frames::Described(Protocol::Control, ""),
    Frames::Described(Protocol::Group, ""),
    Frames::Described(Protocol::Group, "data("),
    Frames::Described(Protocol::Group, "hold("),
    Frames::Described(Protocol::Group, "accept("),
    Frames::Described(Protocol::Group, "request("),
];

pub(super) const NEW_MTU: &str = "sickness: new MTU";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sickness {
    /// This share of these frames is lost.
    Loss(Path, Frames, f64),
    /// Its port takes so many frames of a burst.
    TailDrop(usize),
    LinkDown,
    /// Its link comes back at once, with a new address.
    NewAddress,
    NewMtu(usize),
    Flapping {
        down: Duration,
        up: Duration,
    },
    Starved {
        slice: Duration,
        gap: Duration,
    },
}

impl Sickness {
    pub(super) fn inflict(self, cluster: &mut Cluster, victim: usize) {
        match self {
            Self::Loss(path, frames, share) => cluster.lose(path, frames, share),
            Self::TailDrop(frames) => cluster.drop_tails(victim, frames),
            Self::LinkDown => cluster.link_down(victim),
            Self::NewAddress => cluster.recreate_link(victim),
            Self::NewMtu(mtu) => cluster.set_mtu(victim, mtu),
            Self::Flapping { down, up } => cluster.flap(victim, down, up),
            Self::Starved { slice, gap } => cluster.starve(victim, slice, gap),
        }
    }

    /// Whether an operator must be told of it, even if it costs no station its place.
    pub(super) fn is_grave(self) -> bool {
        matches!(
            self,
            Self::LinkDown | Self::Loss(Path::From(_) | Path::To(_) | Path::Around(_), _, 0.5..)
        )
    }

    /// What the tally counts it as.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Loss(_, Frames::All, ..1.0) => "sickness: heavy loss",
            Self::Loss(_, Frames::All, _) => "sickness: dead path",
            Self::Loss(_, Frames::Multicast, _) => "sickness: no multicast",
            Self::Loss(_, Frames::Unicast, _) => "sickness: no unicast",
            Self::Loss(_, Frames::LargerThan(_), _) => "sickness: no large frames",
            Self::Loss(_, Frames::Described(..), _) => "sickness: one kind of frame lost",
            Self::TailDrop(_) => "sickness: tail drop",
            Self::LinkDown => "sickness: link down",
            Self::NewAddress => "sickness: new link address",
            Self::NewMtu(_) => NEW_MTU,
            Self::Flapping { .. } => "sickness: flapping",
            Self::Starved { .. } => "sickness: starvation",
        }
    }
}

impl Driver {
    /// A sickness of `victim`, or of the path between it and `partner`, that real networks have.
    pub(super) fn draw_sickness(&mut self, victim: usize, partner: usize) -> Sickness {
        let (timeout, path) = (self.suspect_after(), self.draw_path(victim, partner));
        let dice = &mut self.dice;
        let large = Frames::LargerThan(dice.one_of(&[200, 600, 1100]));
        let choices = [
            (3, Sickness::Loss(path, Frames::All, 1.0)),
            (4, Sickness::Loss(path, Frames::All, dice.one_of(&[0.1, 0.3, 0.5, 0.7, 0.9]))),
            (2, Sickness::Loss(path, Frames::Multicast, 1.0)),
            (2, Sickness::Loss(path, Frames::Unicast, 1.0)),
            (2, Sickness::Loss(path, large, 1.0)),
            (2, Sickness::TailDrop(dice.count(2, 32))),
            (1, Sickness::LinkDown),
            (1, Sickness::NewAddress),
            (2, Sickness::NewMtu(dice.one_of(&[1200, 1400, 1500, 9000]))),
            (3, {
                let down = dice.duration(timeout / 2, timeout * 4);
                Sickness::Flapping { down, up: dice.duration(timeout / 2, timeout * 4) }
            }),
            (3, {
                let gap = dice.duration(timeout / 8, timeout * 4);
                Sickness::Starved { slice: dice.duration(gap / 256, gap / 4), gap }
            }),
        ];
        dice.weighted(&choices)
    }

    fn draw_path(&mut self, victim: usize, partner: usize) -> Path {
        self.dice.one_of(&[
            Path::From(victim),
            Path::To(victim),
            Path::Around(victim),
            Path::OneWay(victim, partner),
            Path::Between(victim, partner),
        ])
    }

    pub(super) fn sicken(&mut self, victim: usize) {
        let partner = self.any_station();
        let sickness = self.draw_sickness(victim, partner);
        self.inflict(sickness, victim);
    }

    /// No network does this, but it holds the protocols in states that chance soon leaves.
    pub(super) fn lose_a_kind(&mut self, victim: usize) {
        let partner = self.any_station();
        let path = self.draw_path(victim, partner);
        let path = self.dice.weighted(&[(3, path), (1, Path::Everywhere)]);
        let kinds = [self.dice.one_of(&KINDS), self.dice.one_of(&PHASES).1];
        let sickness = Sickness::Loss(path, self.dice.one_of(&kinds), 1.0);
        self.inflict(sickness, victim);
    }

    pub(super) fn inflict(&mut self, sickness: Sickness, victim: usize) {
        self.tally.add(sickness.name(), 1);
        sickness.inflict(&mut self.cluster, victim);
    }
}
