//! No bytes from the network make an engine panic, hang or overrun its MTU.

use std::cell::RefCell;
use std::num::NonZeroUsize;
use std::rc::Rc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use xamp::engine::describe_frame;
use xamp::{JoinOptions, Qos, SendOptions, WhenFull};
use xamp_abstract_net::{ClusterId, Envelope};
use xamp_sim::{Cluster, Member, Setup, Trace};

use crate::{MILLISECOND, SECOND, delivered, on, settle};

/// The frames that have passed, each with its sender and a receiver.
type Tape = Rc<RefCell<Vec<(usize, usize, Vec<u8>)>>>;

/// So many stations with a member each, and one more with none.
fn recorded_cluster(stations: usize, seed: u64) -> (Cluster, Vec<Member>, Tape) {
    let setup = Setup { seed, expect: seed.is_multiple_of(2), ..Setup::new(stations + 1) };
    let (mut cluster, tape) = (Cluster::new(setup, Trace::off()), Tape::default());
    let recorder = tape.clone();
    cluster.drop_frames(1, move |passage| {
        recorder.borrow_mut().push((passage.from, passage.to, passage.frame.to_vec()));
        false
    });
    (0..=stations).for_each(|station| cluster.start(station));
    let limit = NonZeroUsize::new((seed / 2 % 3) as usize);
    let options = limit.into_iter().fold(JoinOptions::new().name("m"), JoinOptions::prefetch);
    let members =
        (0..stations).flat_map(|it| cluster.join_with(it, "g", options.clone())).collect();
    settle(&mut cluster);
    (cluster, members, tape)
}

fn any_options() -> impl Strategy<Value = SendOptions> {
    (select(Qos::ALL), 0..3u8, any::<bool>()).prop_map(|(qos, number, is_selective)| {
        let options = SendOptions::new(qos);
        let options = match qos {
            Qos::BestEffort => options.acks(number.into()),
            Qos::AtLeast if number > 0 => options.need(on(&[1])),
            Qos::Tight => options.priority(number),
            Qos::Delta => options.delta(MILLISECOND * number.into()),
            _ => options,
        };
        if is_selective { options.to(on(&[1])) } else { options }
    })
}

#[derive(Clone, Debug)]
enum Edit {
    Set(Index, u8),
    Add(Index, i8),
    Insert(Index, Vec<u8>),
    /// Puts a number as large as the wire allows in place of a byte.
    Inflate(Index),
    Truncate(Index),
}

impl Edit {
    fn any() -> impl Strategy<Value = Self> {
        prop_oneof![
            2 => any::<(Index, u8)>().prop_map(|(at, byte)| Self::Set(at, byte)),
            3 => (any::<Index>(), -3..4i8).prop_map(|(at, step)| Self::Add(at, step)),
            1 => (any::<Index>(), vec(any::<u8>(), 1..20)).prop_map(|(at, it)| Self::Insert(at, it)),
            2 => any::<Index>().prop_map(Self::Inflate),
            1 => any::<Index>().prop_map(Self::Truncate),
        ]
    }

    fn apply(&self, body: &mut Vec<u8>) {
        // The fields are at the front; the rest is payload or padding.
        let Some(last) = body.len().min(100).checked_sub(1) else { return };
        let place = |at: &Index| at.index(last + 1);
        match self {
            Self::Set(at, byte) => body[place(at)] = *byte,
            Self::Add(at, step) => body[place(at)] = body[place(at)].wrapping_add_signed(*step),
            Self::Insert(at, bytes) => _ = body.splice(place(at)..place(at), bytes.iter().copied()),
            Self::Inflate(at) => {
                body.splice(place(at)..=place(at), [0xff; 7].into_iter().chain([0x7f]));
            }
            Self::Truncate(at) => body.truncate(place(at)),
        }
    }
}

/// The frame with its body edited, sealed again in its sender's name.
fn mutated(frame: &[u8], edits: &[Edit]) -> Vec<u8> {
    let cluster = ClusterId::of(Cluster::NAME);
    let opened = Envelope::peek(frame).unwrap();
    let (mut body, mut sealed) = (opened.body.to_vec(), Vec::new());
    edits.iter().for_each(|edit| edit.apply(&mut body));
    Envelope::new(cluster, opened.source).seal(opened.protocol, None, &body, &mut sealed);
    sealed
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 2000,
        max_shrink_iters: 200,
        ..Default::default()
    })]

    #[test]
    fn garbage_is_counted_and_does_no_harm(frames in vec(vec(any::<u8>(), 0..100), 1..10)) {
        let (mut cluster, members, _) = recorded_cluster(2, 0);
        for frame in &frames {
            describe_frame(frame);
            cluster.inject(0, 1, frame);
        }
        cluster.send(members[0], Qos::Atomic, 10);
        settle(&mut cluster);
        prop_assert_eq!(delivered(&cluster, members[1]), [10]);
        prop_assert_eq!(cluster.counters()["frames_malformed"], frames.len() as u64);
    }

    /// A frame that passes the checksum is believed, so the guarantees are off. The station must
    /// still stay up.
    #[test]
    fn mutated_frames_bring_no_station_down(
        seed in any::<u64>(),
        stations in prop_oneof![Just(2), Just(3), Just(5usize)],
        steps in vec((0..12u8, any_options(), 0..300u32, 0..12usize, vec(Edit::any(), 0..3)), 60),
    ) {
        let (mut cluster, members, tape) = recorded_cluster(stations, seed);
        let outside = || JoinOptions::new().outside();
        let outsiders = [0, 1].map(|it| cluster.join_with(it, "h", outside()).unwrap());
        cluster.join(0, "h", None, WhenFull::Block).unwrap();
        let outsider = cluster.join_with(stations, "g", JoinOptions::new().outside()).unwrap();
        for (turn, (action, options, microseconds, age, edits)) in steps.into_iter().enumerate() {
            let (station, member) = (turn % stations, members[turn % stations]);
            match action {
                0..=2 | 8 => cluster.send(member, options, 10),
                3 => cluster.send(member, options, 4000),
                7 => cluster.send(outsider, options, 10),
                4 => _ = cluster.join(station, "g", None, WhenFull::Reject),
                5 => cluster.check(station),
                6 => cluster.send(outsiders[turn % 2], Qos::AtLeast, 10 + age / 11 * 70_000),
                _ => {}
            }
            cluster.run_for(MILLISECOND * microseconds / 1000);
            let Some((from, to, frame)) = tape.borrow().iter().rev().nth(age).cloned() else {
                continue;
            };
            let frame = mutated(&frame, &edits);
            describe_frame(&frame);
            cluster.inject(from, to, &frame);
        }
        cluster.crash(0);
        cluster.run_for(SECOND);
        let fatal = ["Conduct", "Livelock", "Spinning"];
        for problem in cluster.problems() {
            prop_assert!(!fatal.iter().any(|kind| problem.starts_with(kind)), "{}", problem);
        }
    }
}
