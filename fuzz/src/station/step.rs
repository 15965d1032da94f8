//! What an input can do to the cluster. Every step has the same size, and any bytes make one, so a
//! mutation of one leaves the others as they were.

use std::num::NonZeroUsize;
use std::time::Duration;

use xamp::{Condition, JoinOptions, MemberName, Partition, Qos, Rules, SendOptions, WhenFull};
use xamp_abstract_net::{MIN_MTU, Mask};
use xamp_lse::Time;

use super::edit::Edit;
use super::forgery::{Forgery, Harm, Kind};
use super::host::{Host, MTU};
use super::lan::Lan;
use super::sickness::Sickness;

const STEP_BYTES: usize = 8;
/// Around the sizes from which a message leaves a series, spans frames and is pulled in pieces.
const MESSAGE_BYTES: [usize; 8] = [0, 1, 10, 10, 128, 129, 1250, 4000];
const PULLED_BYTES: usize = (64 << 10) + 1;
const CLAIMED_BYTES: usize = (256 << 10) + 1;

#[derive(Debug)]
pub(super) enum Step {
    Forge(Forgery),
    Deliver {
        frames: u8,
    },
    Run(Duration),
    /// Moves a frame in flight to the front.
    Overtake {
        frame: usize,
    },
    /// Delivers an earlier frame next, to any host.
    Replay {
        age: usize,
        to: usize,
    },
    CutOff(Mask),
    Crash(usize),
    Sicken(usize, Sickness),
    /// Under its own name, or as another host's namesake.
    Restart {
        host: usize,
        name: Option<usize>,
    },
    Ask(usize, Request),
}

#[derive(Debug)]
pub(super) enum Request {
    Send { member: u8, options: SendOptions, bytes: usize, count: u8 },
    Join { group: &'static str, options: JoinOptions },
    Leave(u8),
    Abandon(u8),
    ToggleReading,
    Check,
    Stop,
    SetMtu(usize),
    Delete(u8),
    Expect(u8),
    ForcePrimary,
}

impl Step {
    pub(super) const LONG_RUN: [u8; STEP_BYTES] = [16, 14, 0, 0, 0, 0, 0, 0];

    /// Puts the largest number into a field behind the header.
    pub(super) fn forgery_of(kind: u8) -> [u8; STEP_BYTES] {
        [0, kind, 0, 24, 0, 7, 0, 0]
    }

    pub(super) fn read([verb, a, b, c, d, e, f, g]: [u8; STEP_BYTES]) -> Self {
        let forge = |harm| {
            let victims = [1, 1, 2, 4, 1, 2, 16, 255][usize::from(g % 8)];
            Self::Forge(Forgery { kind: Kind::of(a), spared: b % 8, victims, harm })
        };
        let host = usize::from(a);
        let ask = |request| Self::Ask(host, request);
        match verb % 32 {
            0..12 => forge(Harm::Edit(Edit::new(u16::from_le_bytes([c, d]), e, f))),
            12 => forge(Harm::Lose),
            13 => forge(Harm::Impersonate(usize::from(c % 8))),
            14 | 15 => Self::Deliver { frames: a % 32 },
            16..19 => Self::Run(Duration::from_micros(10 << (a % 16))),
            19 => Self::Overtake { frame: a.into() },
            20 => Self::Replay { age: a.into(), to: b.into() },
            21 => Self::CutOff(Mask(a.into())),
            22 if b % 2 == 0 => Self::Crash(host),
            22 => Self::Sicken(host, Sickness::ALL[usize::from(c) % Sickness::ALL.len()]),
            23 => Self::Restart { host, name: (b % 4 == 1).then_some(c.into()) },
            24..28 => {
                let bytes = match e {
                    0xa5 => PULLED_BYTES,
                    0xa6 => CLAIMED_BYTES,
                    _ => MESSAGE_BYTES[usize::from(e) % MESSAGE_BYTES.len()],
                };
                let count = if bytes < PULLED_BYTES { 1 + f % 4 } else { 1 };
                ask(Request::Send { member: b, options: send_options(c, d), bytes, count })
            }
            28 => {
                let group = ["g", "h", "i"][usize::from(b % 3)];
                ask(Request::Join { group, options: join_options(c, d) })
            }
            29 => ask(if c % 2 == 0 { Request::Leave(b) } else { Request::Abandon(b) }),
            _ => ask(match b % 7 {
                0 => Request::ToggleReading,
                1 => Request::Check,
                2 => Request::Stop,
                3 => Request::SetMtu(if c % 2 == 0 { MIN_MTU } else { MTU }),
                4 => Request::Delete(c % 8),
                5 => Request::Expect(c % 8),
                _ => Request::ForcePrimary,
            }),
        }
    }
}

pub(super) fn send_options(qos: u8, variant: u8) -> SendOptions {
    let (qos, number) = (Qos::ALL[usize::from(qos) % Qos::ALL.len()], variant % 3);
    let named = || format!("m@s{}", variant / 16 % 4).parse::<MemberName>();
    let options = SendOptions::new(qos);
    let options = match qos {
        Qos::AtLeast if number == 2 => options.need(named()),
        Qos::BestEffort => options.acks(number.into()),
        Qos::AtLeast if number == 1 => options.acks(2),
        Qos::Tight => options.priority(number),
        Qos::Delta => options.delta(Duration::from_millis(1) * number.into()),
        _ => options,
    };
    if variant >= 192 { options.to(named()) } else { options }
}

pub(super) fn join_options(flags: u8, rules: u8) -> JoinOptions {
    let two = || Condition::new().at_least(2).expect("it is in range");
    let named = || Condition::new().requiring("m@s0").expect("it is a name");
    let options = JoinOptions::new();
    let options = match flags % 8 {
        0 => options.name("m"),
        1 => return options.outside(),
        2 => options.prefetch(NonZeroUsize::MIN),
        3 => options.when_full(WhenFull::Reject),
        4 => options.circle(1),
        _ => options,
    };
    let rules = match rules % 8 {
        1 => Rules::new().with_partition(Partition::Continue).with_merge(two()),
        2 => Rules::new().with_partition(Partition::Leave),
        3 => Rules::new().with_survive(two()),
        4 => Rules::new().with_survive(named()).with_merge(named()),
        _ => return options,
    };
    options.rules(rules)
}

impl Lan {
    pub(super) fn take(&mut self, step: Step) {
        if self.is_traced {
            eprintln!("{step:?}");
        }
        let hosts = self.hosts.len();
        match step {
            Step::Forge(forgery) => self.forgeries.push(forgery),
            Step::Deliver { frames } => (0..=frames).for_each(|_| _ = self.deliver_next()),
            Step::Run(time) => self.run_for(time),
            Step::Overtake { frame } => {
                let index = frame % self.in_flight.len().max(1);
                self.in_flight
                    .remove(index)
                    .into_iter()
                    .for_each(|it| self.in_flight.push_front(it));
            }
            Step::Replay { age, to } => {
                if let Some(mut passage) = self.tape.get(age).cloned() {
                    passage.to = to % hosts;
                    self.in_flight.push_front(passage);
                }
            }
            Step::CutOff(mask) => self.cut_off = mask,
            Step::Crash(host) => self.hosts[host % hosts].is_up = false,
            Step::Sicken(host, sickness) => self.hosts[host % hosts].sickness = sickness,
            Step::Restart { host, name } => {
                self.restart(host % hosts, name.unwrap_or(host) % hosts)
            }
            Step::Ask(host, request) => {
                self.request(host % hosts, |host, now| request.put_to(host, now));
            }
        }
    }
}

impl Request {
    /// A refusal is as good an answer as any.
    fn put_to(self, host: &mut Host, now: Time) {
        match self {
            Self::Send { member, options, bytes, count } => {
                (0..count).for_each(|_| host.send(member, options.clone(), bytes));
            }
            Self::Join { group, options } => host.join(group, options),
            Self::Leave(member) => _ = host.member(member).map(|it| host.engine.leave(it)),
            Self::Abandon(member) => _ = host.member(member).map(|it| host.engine.abandon(it)),
            Self::ToggleReading => host.is_reading ^= true,
            Self::Check => host.engine.check(now),
            Self::Stop => host.engine.stop(),
            Self::SetMtu(mtu) => host.engine.set_mtu(now, mtu),
            Self::Delete(other) => _ = host.engine.delete_station(now, &format!("s{other}")),
            Self::Expect(stations) => _ = host.engine.set_expect(now, stations.into(), None),
            Self::ForcePrimary => _ = host.engine.force_primary(now),
        }
    }
}
