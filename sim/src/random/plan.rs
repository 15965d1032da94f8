//! What a seed decides before its run begins.

use std::time::Duration;

use xamp::Qos;

use super::dice::Dice;
use super::mix::Mix;
use crate::{Faults, Setup, Weather};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Send,
    /// Many messages from one member.
    Burst,
    /// A message or two from most members at once.
    Chatter,
    /// A send whose options make no sense.
    Nonsense,
    /// A sender fails when only some have its messages.
    LastGasp,
    /// Causal messages that lead to each other.
    Chain,
    /// Urgent messages behind a backlog.
    Rush,
    /// An outsider's relay fails.
    LoseRelay,
    /// Enough to fill a reader that lags.
    Flood,
    /// A few members send large messages at once.
    Giants,
    Lag,
    Join,
    Leave,
    Check,
    Delete,
    Stop,
    Restart,
    Heal,
    /// A change of weather.
    Storm,
    /// One station after another is isolated, each just as the last one's view change ends.
    Relay,
    /// Several members join and leave at once.
    Churn,
    /// Three failures, each in the view change that the last one caused.
    Cascade,
    /// All stations crash, and start at once.
    Blackout,
    SetExpect,
    Force,
    /// A second station takes the name of one.
    Clone,
    Fault(Fault),
}

/// What can befall one station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Crash,
    Pause,
    DropFrames,
    Partition,
    /// It is deaf or dumb, toward one station or all.
    Cut,
    /// A partition into three or more components.
    Shatter,
    Sickness,
    /// One kind of frame is lost until the next heal.
    LostKind,
}

impl Action {
    /// Whether it may start a view change.
    pub(super) fn stirs(self) -> bool {
        !matches!(
            self,
            Self::Send
                | Self::Burst
                | Self::Chatter
                | Self::Lag
                | Self::Storm
                | Self::Nonsense
                | Self::Chain
        )
    }
}

#[derive(Debug)]
pub(super) struct Plan {
    /// The worst that the run does.
    pub(super) faults: Faults,
    pub(super) weather: Weather,
    pub(super) groups: usize,
    pub(super) first_members: usize,
    pub(super) steps: usize,
    pub(super) longest_gap: Duration,
    /// The chance that an action that stirs is followed by an ambush.
    pub(super) ambush: f64,
    pub(super) mix: Mix,
    /// The share of members that reject when full.
    pub(super) rejecting: f64,
    /// The allowance for large messages.
    pub(super) bytes: usize,
    /// Each with its weight.
    pub(super) actions: Vec<(usize, Action)>,
}

pub(super) fn draw(dice: &mut Dice) -> (Setup, Plan) {
    let setup = setup(dice);
    let faults = dice.weighted(&[(3, Faults::Mild), (4, Faults::Crashes), (13, Faults::Splits)]);
    let mix = Mix::draw(dice, setup.suspect_after);
    let alone = if mix.focus == Some(Qos::Causal) { 2 } else { 6 };
    let groups = dice.weighted(&[(alone, 1), (3, 2), (1, 4)]);
    let bytes = dice.weighted(&[(70, 64 << 10), (16, 2 << 20), (13, 8 << 20), (1, 40 << 20)]);
    // A view change costs the square of the number of stations.
    let most_steps = (1200 / setup.mtus.len().pow(2)).clamp(16, 100);
    let plan = Plan {
        faults,
        weather: weather(dice, faults, &setup),
        groups,
        first_members: 1 + dice.below(setup.mtus.len() * (groups + 1)) + setup.mtus.len() / 2,
        steps: dice.count(8, most_steps),
        longest_gap: dice.one_of(&[1, 4, 32]) * setup.suspect_after / 8,
        ambush: dice.one_of(&[0.1, 0.4, 0.8]),
        rejecting: dice.one_of(&[0.0, 0.5, 1.0]),
        bytes,
        actions: actions(dice, faults, bytes, setup.expect, &mix),
        mix,
    };
    (setup, plan)
}

/// A cluster with a majority to spare, on a LAN that is sound but for one sickness.
pub(super) fn draw_sick(dice: &mut Dice) -> (Setup, Plan) {
    let (setup, plan) = draw(dice);
    let setup = Setup {
        mtus: vec![setup.mtus[0]; dice.one_of(&[3, 3, 4, 5, 5, 7])],
        suspect_after: Duration::from_millis(dice.one_of(&[100, 250, 250])),
        tie_breaker: None,
        ..setup
    };
    let weather = Weather { loss: dice.rate(0.005), jitter: setup.reaction, ..Weather::CLEAR };
    (setup, Plan { faults: Faults::Splits, weather, ..plan })
}

fn setup(dice: &mut Dice) -> Setup {
    let many = 7 + dice.below(6);
    let stations = dice.weighted(&[(1, 1), (5, 2), (12, 3), (7, 4), (7, 5), (3, 6), (2, many)]);
    let mtu = |dice: &mut Dice| {
        let odd = 1200 + dice.below(7801);
        dice.one_of(&[1200, 1500, 1500, 9000, odd])
    };
    let (common, mixed) = (mtu(dice), dice.chance(0.1));
    Setup {
        seed: dice.seed(),
        mtus: (0..stations).map(|_| if mixed { mtu(dice) } else { common }).collect(),
        expect: dice.chance(0.55),
        tie_breaker: Some(dice.below(stations)).filter(|_| dice.chance(0.4)),
        suspect_after: Duration::from_millis(dice.one_of(&[50, 50, 100, 100, 100, 250, 250, 1000])),
        remove_after: Duration::from_millis(dice.one_of(&[100, 500, 5000])),
        byte_time: Duration::from_nanos(dice.one_of(&[1, 1, 8, 8, 40])),
        link_queue: Duration::from_micros(dice.one_of(&[0, 20, 500])),
        reaction: Duration::from_micros(dice.one_of(&[1, 5, 30, 200])),
    }
}

pub(super) fn weather(dice: &mut Dice, faults: Faults, setup: &Setup) -> Weather {
    let rough = faults == Faults::Splits && dice.chance(0.4);
    let slowest = setup.suspect_after / if rough && dice.chance(0.2) { 3 } else { 100 };
    let (loss, rare) = if rough { (0.4, 0.08) } else { (0.02, 0.004) };
    let jitter = dice.duration(Duration::from_micros(1), slowest);
    Weather {
        loss: dice.rate(loss),
        duplication: dice.rate(0.2),
        corruption: dice.rate(rare),
        latency: dice.duration(Duration::from_micros(2), Duration::from_micros(300)),
        jitter: if dice.chance(0.2) { Duration::ZERO } else { jitter },
        straggling: dice.rate(rare),
        straggle: dice.duration(Duration::from_millis(1), setup.suspect_after * 10),
    }
}

fn actions(
    dice: &mut Dice,
    worst: Faults,
    bytes: usize,
    expect: bool,
    mix: &Mix,
) -> Vec<(usize, Action)> {
    let emphasis = |qos| if mix.focus == Some(qos) { 8 } else { usize::from(mix.has(qos)) };
    let optional = [
        (4, Action::Burst, Faults::Mild),
        (6, Action::Chatter, Faults::Mild),
        (1, Action::Nonsense, Faults::Mild),
        (emphasis(Qos::Causal), Action::Chain, Faults::Mild),
        (emphasis(Qos::Tight), Action::Rush, Faults::Mild),
        (if mix.outside > 0.0 { 3 } else { 0 }, Action::LoseRelay, Faults::Mild),
        (1, Action::LastGasp, Faults::Crashes),
        (2, Action::Lag, Faults::Mild),
        (4, Action::Leave, Faults::Mild),
        (2, Action::Churn, Faults::Mild),
        (1, Action::Check, Faults::Mild),
        (1, Action::Delete, Faults::Mild),
        (1, Action::Stop, Faults::Mild),
        (1, Action::Storm, Faults::Mild),
        (2, Action::Fault(Fault::Crash), Faults::Crashes),
        (2, Action::Fault(Fault::Pause), Faults::Crashes),
        (3, Action::Fault(Fault::DropFrames), Faults::Crashes),
        (1, Action::Cascade, Faults::Crashes),
        (1, Action::Fault(Fault::Shatter), Faults::Splits),
        (2, Action::Fault(Fault::Sickness), Faults::Splits),
        (1, Action::Fault(Fault::LostKind), Faults::Splits),
        (expect.into(), Action::SetExpect, Faults::Splits),
        (expect.into(), Action::Force, Faults::Splits),
        (dice.chance(0.3).into(), Action::Clone, Faults::Splits),
        (2, Action::Relay, Faults::Splits),
        (3, Action::Fault(Fault::Partition), Faults::Splits),
        (2, Action::Fault(Fault::Cut), Faults::Splits),
    ];
    let mut actions = vec![(10, Action::Send), (6, Action::Join), (5, Action::Restart)];
    for (weight, action, _) in optional.into_iter().filter(|&(_, _, needs)| needs <= worst) {
        actions.push((weight * dice.one_of(&[0, 1, 1, 3]), action));
    }
    actions.push((if bytes > 4 << 20 { 12 } else { 0 }, Action::Flood));
    actions.push((if bytes > 1 << 20 { 2 } else { 0 }, Action::Giants));
    actions.push((if worst == Faults::Splits { dice.one_of(&[3, 10]) } else { 0 }, Action::Heal));
    actions.push(((worst > Faults::Mild && dice.chance(0.1)).into(), Action::Blackout));
    actions.retain(|&(weight, _)| weight > 0);
    actions
}
