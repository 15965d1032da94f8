//! Pins the control frames, and the messages in them.

use std::sync::Arc;
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation, Mask};
use xamp_lab::golden::{Golden, sample_flags};
use xamp_lse::Time;
use xamp_mgs::{Mgs, Settings, StationView};

use super::message::*;
use super::{Context, Control, Letter};
use crate::engine::clock::{Era, Moment};
use crate::engine::flow::{CastId, Target};
use crate::engine::roster::{Listed, Roster, Site};
use crate::engine::state::{Claim, Role, Will};
use crate::state::Keeping;
use crate::{MemberName, Rules, ViewId};

const VIEW: ViewId = ViewId { number: 9, token: 0x70ce_70ce_0000_0001 };
const SENT: Moment = Moment { era: Era { epoch: 300, base: 0xba5e }, nanoseconds: 1 << 60 };
const TIMEOUT: Duration = Duration::from_millis(250);

fn rules(variant: u32) -> Rules {
    let partition = ["leave", "continue", "wait"][variant as usize % 3];
    let rules = "survive-size=2 survive-with=ann merge-size=3 merge-with=bob@s2";
    format!("partition={partition} {rules}").parse().unwrap()
}

fn departures() -> Departures {
    Departures { leaving: [1].into(), removed: [0, 2].into() }
}

fn report(variant: u32) -> Report {
    let mut flag = sample_flags(variant);
    let past = Past {
        view: VIEW,
        primary: flag(),
        heir: flag(),
        rules: rules(variant),
        members: 3,
        viable: flag(),
        split: flag(),
        apart: flag(),
        mtu_fell: flag(),
        holds_large: flag(),
        forsaken: vec![0xf0],
        companions: Mask::only(0),
        site: 1,
        positions: vec![Position { held: 300, ordered: 290 }, Position { held: 20, ordered: 19 }],
        limit: Some(21),
        casts: vec![CastId { origin: 1, number: 22 }],
        decision: Some(Decision {
            round: Round { epoch: 23, number: 24 },
            decided: vec![25, 26],
            cohort: Mask::first(2),
        }),
        departures: departures(),
    };
    let keepings = [Keeping::Copy, Keeping::Keep, Keeping::Force];
    let applicant = Applicant {
        serial: 27,
        name: "ann".into(),
        index: Some(2),
        has_history: flag(),
        is_catching_up: flag(),
        is_leaving: flag(),
        asked: Some(rules(variant)),
        claim: keepings.get(variant as usize).map(|&keeping| Claim {
            keeping,
            like: Some(0),
            donor: Some(1),
            will: Will::new(Some(Round { epoch: 32, number: 33 }), [0x34, 0x35])
                .witnessed_by([0x39].into()),
            is_whole: variant == 1,
            age: Some(Round { epoch: 28, number: 29 }),
            ordered: 30,
            attempts: 31,
        }),
    };
    Report {
        past: Some(past),
        recorded: Some(0xec),
        blocked: flag(),
        paced: flag(),
        latest_sent: Some(SENT),
        applicants: vec![applicant],
    }
}

fn cut(variant: u32) -> Cut {
    let mut flag = sample_flags(variant);
    Cut {
        cohort: Mask::first(2),
        targets: vec![Target { held: 300, holder: 1 }, Target { held: 20, holder: 0 }],
        decided: vec![290, 19],
        limit: Some(21),
        casts: vec![(CastId { origin: 1, number: 22 }, 0)],
        decides: flag(),
        has_rivals: flag(),
        carries_history: flag(),
        interim: Some(ViewId { number: 8, token: 0x17 }),
        catching_up: Mask::only(1),
        departures: departures(),
        expulsion: [None, Some(Expulsion::NotPrimary), Some(Expulsion::SurviveRule)]
            [variant as usize % 3],
    }
}

fn roster(variant: u32) -> Roster {
    let mut flag = sample_flags(variant);
    let (ann, bob) = (MemberName::new("ann", "s1"), MemberName::new("bob", "s2"));
    let holder = Role::Holds { like: 0, founds: variant == 0 };
    let receiver = |is_new| Role::Receives { donor: 0, is_new };
    let role = [receiver(false), receiver(true), Role::Waits, Role::Bystander][variant as usize];
    Roster {
        id: VIEW,
        primary: flag(),
        new_history: flag(),
        apart: flag(),
        split: flag(),
        paced: flag(),
        latest_sent: Some(SENT),
        rules: rules(variant),
        mtu: 1500,
        wire_version: 1,
        sites: [0xa1, 0xa2].map(|it| Site { incarnation: Incarnation(it), blocked: flag() }).into(),
        members: vec![
            Listed { site: 0, serial: 27, name: ann, fresh: flag(), behind: flag(), role: holder },
            Listed { site: 1, serial: 28, name: bob, fresh: flag(), behind: flag(), role },
        ],
        will: Will::new((variant > 0).then_some(Round { epoch: 36, number: 37 }), [0x38]),
    }
}

/// As the monitor writes it.
fn encode(order: &Downward) -> Vec<u8> {
    match order {
        Downward::Stop { group, round, install_first } => {
            Downward::encode_stop(group, *round, *install_first)
        }
        Downward::Record { group, round, cut, roster } => {
            let mut bytes = Downward::encode_record_head(group, *round, cut.as_ref());
            roster.put(&mut bytes);
            bytes
        }
        Downward::Install { group, round } => Downward::encode_install(group, *round),
        Downward::Refuse { group, rules } => Downward::encode_refuse(group, rules),
        Downward::Located { group, location } => Downward::encode_located(group, *location),
        Downward::Moved { group } => Downward::encode_moved(group),
    }
}

#[test]
fn control_messages_are_as_committed() {
    let mut golden = Golden::open("control-messages");
    let mut pin = |name: &str, message: Message| {
        let written = match &message {
            Message::Upward(message) => message.encode(),
            Message::Downward(order) => encode(order),
        };
        golden
            .pin_extensible(name, &written, |it| assert_eq!(Message::decode(it).unwrap(), message));
    };
    let (group, round, up, down) =
        (|| "orders".to_owned(), 200, Message::Upward, Message::Downward);
    let enrol = |enrolment| up(Upward::Enrol { group: group(), enrolment });
    pin("enrol-outside", enrol(Enrolment::Outside { asked: Some(rules(0)) }));
    pin("ready", up(Upward::Ready));
    pin("recorded", up(Upward::Recorded { group: group(), round }));
    pin("locate", up(Upward::Locate { group: group() }));
    pin("stop", down(Downward::Stop { group: group(), round, install_first: true }));
    pin("install", down(Downward::Install { group: group(), round }));
    pin("refuse", down(Downward::Refuse { group: group(), rules: rules(0) }));
    pin("moved", down(Downward::Moved { group: group() }));
    pin("located-nowhere", down(Downward::Located { group: group(), location: None }));
    let ranks = Mask::only(1) | Mask::only(127);
    let location = Some(Location { token: VIEW.token, ranks, is_apart: false, is_paced: true });
    pin("located", down(Downward::Located { group: group(), location }));
    for variant in 0..4 {
        let mut flag = sample_flags(variant);
        let (token, rules) = (VIEW.token, rules(variant));
        let view = Summary { token, sites: 2, apart: flag(), paced: flag(), rules };
        pin(&format!("enrol-{variant}"), enrol(Enrolment::Inside { view, wants_change: flag() }));
        let report = Box::new(report(variant));
        pin(&format!("report-{variant}"), up(Upward::Report { group: group(), round, report }));
        let (cut, roster) = ((variant < 3).then(|| cut(variant)), Arc::new(roster(variant)));
        let record = Downward::Record { group: group(), round, cut, roster };
        pin(&format!("record-{variant}"), down(record));
    }
}

/// The first view of stations 1 and 2.
fn two_stations() -> Arc<StationView> {
    let mut stations = [1, 2].map(|number| {
        let (name, incarnation) = (format!("s{number}"), Incarnation(number));
        let (mtu, quorum, wire_versions) = (Some(1500), None, Default::default());
        let suspect_after = TIMEOUT;
        Mgs::new(
            Settings { name, incarnation, mtu, quorum, suspect_after, wire_versions },
            Time::ZERO,
        )
    });
    for (step, from) in [0, 1].repeat(500).into_iter().enumerate() {
        let (now, source) = (Time::ZERO + Duration::from_millis(step as u64), from as u64 + 1);
        stations[from].handle_timeout(now);
        while let Some((_, body)) = stations[from].poll_transmit() {
            let to = &mut stations[1 - from];
            to.handle_frame(now, Incarnation(source), Address::default(), &body).unwrap();
        }
    }
    stations[0].view().unwrap().clone()
}

#[test]
fn control_frames_are_as_committed() {
    let (mut golden, stations) = (Golden::open("control"), two_stations());
    let context = || Context::new(TIMEOUT, Incarnation(0));
    let next_frame = |control: &mut Control| {
        let mut frame = Vec::new();
        control.transmit(Time::ZERO, &mut frame, &mut context()).unwrap();
        frame
    };
    let given = |mut control: Control, source, frame: &[u8]| {
        assert_eq!(control.receive(Incarnation(source), frame, &mut context()), Ok(true));
        control
    };
    let [monitor, mut station] = [0, 1].map(|rank| Control::new(stations.clone(), rank));

    let letter = Letter::decode(b"\x06orders\x07\x02").unwrap();
    let mut writer = station.clone();
    writer.post(0, &letter);
    golden.pin("letter", &next_frame(&mut writer), |frame| {
        assert_eq!(given(monitor.clone(), 2, frame).next_letter(), Ok(Some((1, letter.clone()))));
    });

    station.send(&Upward::Locate { group: "orders".into() });
    let question = next_frame(&mut station);
    golden.pin("message", &question, |frame| _ = given(monitor.clone(), 2, frame));
    golden.pin_extensible("response", &next_frame(&mut given(monitor, 2, &question)), |frame| {
        assert!(!station.is_idle() && given(station.clone(), 1, frame).is_idle());
    });
}
