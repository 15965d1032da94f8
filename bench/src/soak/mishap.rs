//! The kinds of fault, and the ranges from which each is drawn.

use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use xamp_lab::{BurstLimit, Fault, Frames};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Partition,
    OneWayCut,
    PairwiseCut,
    Loss,
    NoMulticast,
    NoUnicast,
    NoLargeFrames,
    Flapping,
    BurstTails,
    MtuChange,
    InterfaceDown,
    NoCarrier,
    InterfaceRecreated,
    Kill,
    CleanStop,
    ShortPause,
    LongPause,
    Starvation,
    SlowReader,
    StalledReader,
}

/// Each kind comes once in a shuffled deck, or more often if it is listed more often.
pub(super) const DECK: [Kind; 24] = {
    use Kind::*;
    [
        Partition,
        Partition,
        Partition,
        OneWayCut,
        PairwiseCut,
        Loss,
        Loss,
        NoMulticast,
        NoUnicast,
        NoLargeFrames,
        Flapping,
        BurstTails,
        MtuChange,
        InterfaceDown,
        NoCarrier,
        InterfaceRecreated,
        Kill,
        Kill,
        CleanStop,
        ShortPause,
        LongPause,
        Starvation,
        SlowReader,
        StalledReader,
    ]
};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Effect {
    Drop(Fault),
    Bursts(BurstLimit),
    Mtu(u32),
    Down,
    NoCarrier,
    Deleted,
    Killed,
    Stopped,
    Paused,
    /// A member takes this long over each event, while another floods its group.
    Dawdle(Duration),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Mishap {
    pub(super) kind: Kind,
    pub(super) host: usize,
    pub(super) effect: Effect,
    pub(super) length: Duration,
    /// For one that comes and goes: how long it is on, and how long off.
    pub(super) rhythm: Option<[Duration; 2]>,
}

/// What a mishap needs to know of the cluster.
#[derive(Clone, Copy)]
pub(super) struct Stage {
    pub(super) stations: usize,
    pub(super) suspect_after: Duration,
    pub(super) has_key: bool,
}

impl Stage {
    /// The stations before this index may be ended. The others last, so that a leak adds up.
    pub(super) fn first_lasting(self) -> usize {
        self.stations - if self.stations >= 5 { 2 } else { 1 }
    }
}

pub(super) fn seconds(dice: &mut Rng, least: f64, most: f64) -> Duration {
    Duration::from_secs_f64(least + dice.f64() * (most - least))
}

impl Mishap {
    pub(super) fn draw(kind: Kind, stage: Stage, dice: &mut Rng) -> Self {
        let is_fatal = matches!(kind, Kind::Kill | Kind::CleanStop);
        let host = dice.usize(..if is_fatal { stage.first_lasting() } else { stage.stations });
        let other = (host + dice.usize(1..stage.stations)) % stage.stations;
        let either_way = [Fault::from_host, Fault::to_host, Fault::around][dice.usize(..3)](host);
        let timeout_s = stage.suspect_after.as_secs_f64();
        let length = match kind {
            Kind::ShortPause => seconds(dice, 0.1 * timeout_s, 0.8 * timeout_s),
            Kind::LongPause => seconds(dice, timeout_s, 2.0 * timeout_s + 3.0),
            Kind::SlowReader | Kind::StalledReader | Kind::Flapping => seconds(dice, 1.0, 5.0),
            // Some end before anybody can have noticed.
            _ if dice.u8(..4) == 0 => seconds(dice, 0.0, 2.0 * timeout_s),
            _ => seconds(dice, 0.5, 4.0),
        };
        let rhythm = match kind {
            Kind::Flapping => {
                Some([(); 2].map(|()| seconds(dice, timeout_s / 2.0, 3.0 * timeout_s)))
            }
            Kind::Starvation => {
                Some([seconds(dice, timeout_s / 5.0, 1.2 * timeout_s), seconds(dice, 0.0, 0.01)])
            }
            _ => None,
        };
        let effect = match kind {
            Kind::Partition => Effect::Drop(partition(stage.stations, dice)),
            Kind::OneWayCut => Effect::Drop(match dice.u8(..4) {
                0 => Fault::from_host(host),
                1 => Fault::to_host(host),
                _ => Fault::one_way(host, other),
            }),
            Kind::PairwiseCut => Effect::Drop(Fault::between(host, other)),
            Kind::Loss => Effect::Drop(either_way.share(f64::from(dice.u8(1..=80)) / 100.0)),
            Kind::NoMulticast => Effect::Drop(either_way.only(Frames::Multicast)),
            Kind::NoUnicast => Effect::Drop(either_way.only(Frames::Unicast)),
            Kind::NoLargeFrames => {
                Effect::Drop(either_way.only(Frames::LargerThan(dice.u16(600..1500))))
            }
            Kind::Flapping => Effect::Drop(Fault::around(host)),
            Kind::BurstTails => {
                Effect::Bursts(BurstLimit::new(dice.u16(2..32), dice.u32(1000..20_000)))
            }
            Kind::MtuChange => {
                // With a key, a station on Ethernet rightly refuses to start at the least MTU.
                let least = if stage.has_key { 1260 } else { 1200 };
                Effect::Mtu([least, 1280, 1400, 1700][dice.usize(..4)])
            }
            Kind::InterfaceDown => Effect::Down,
            Kind::NoCarrier => Effect::NoCarrier,
            Kind::InterfaceRecreated => Effect::Deleted,
            Kind::Kill => Effect::Killed,
            Kind::CleanStop => Effect::Stopped,
            Kind::ShortPause | Kind::LongPause | Kind::Starvation => Effect::Paused,
            Kind::SlowReader => Effect::Dawdle(seconds(dice, 0.005, 0.05)),
            Kind::StalledReader => Effect::Dawdle(length),
        };
        Self { kind, host, effect, length, rhythm }
    }

    /// Whether the two would undo each other, or start a station that has no interface.
    pub(super) fn clashes_with(&self, other: &Self) -> bool {
        use Effect::*;
        let clash = |one: &Effect, other: &Effect| {
            matches!(
                (one, other),
                (Killed | Stopped | Paused, Killed | Stopped | Paused)
                    | (Down | NoCarrier | Deleted, Down | NoCarrier | Deleted)
                    | (Deleted, Killed | Stopped | Mtu(_))
                    | (Mtu(_), Mtu(_))
                    | (Bursts(_), Bursts(_))
            )
        };
        self.host == other.host
            && (clash(&self.effect, &other.effect) || clash(&other.effect, &self.effect))
    }
}

/// Mostly two components, and sometimes up to one for each station.
fn partition(stations: usize, dice: &mut Rng) -> Fault {
    let count = if dice.bool() { 2 } else { dice.usize(2..=stations) };
    let mut hosts: Vec<_> = (0..stations).collect();
    dice.shuffle(&mut hosts);
    let mut components: Vec<_> = hosts.drain(..count).map(|host| vec![host]).collect();
    hosts.into_iter().for_each(|host| components[dice.usize(..count)].push(host));
    Fault::partition(components)
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Partition => "partitions",
            Self::OneWayCut => "one-way cuts",
            Self::PairwiseCut => "pairwise cuts",
            Self::Loss => "lossy links",
            Self::NoMulticast => "multicast filters",
            Self::NoUnicast => "unicast filters",
            Self::NoLargeFrames => "large-frame filters",
            Self::Flapping => "flapping links",
            Self::BurstTails => "burst limits",
            Self::MtuChange => "MTU changes",
            Self::InterfaceDown => "interfaces down",
            Self::NoCarrier => "lost carriers",
            Self::InterfaceRecreated => "interfaces re-created",
            Self::Kill => "kills",
            Self::CleanStop => "clean stops",
            Self::ShortPause => "short pauses",
            Self::LongPause => "long pauses",
            Self::Starvation => "starvations",
            Self::SlowReader => "slow readers",
            Self::StalledReader => "stalled readers",
        }
    }
}

impl fmt::Display for Mishap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.effect {
            Effect::Drop(fault) => write!(f, "{:?}: {fault:?}", self.kind),
            effect => write!(f, "{:?}: s{} {effect:?}", self.kind, self.host),
        }
    }
}
