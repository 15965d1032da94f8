use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use xamp_abstract_net::Incarnation;

use super::*;
use crate::engine::clock::Moment;
use crate::engine::flow::{CastId, Target};
use crate::engine::roster::{Listed, Site};
use crate::engine::state::{Claim, Role, Will};
use crate::state::Keeping;
use crate::{MemberName, ViewId};

/// Messages in which every optional part is there, with their bytes.
fn samples(number: u64, flag: bool) -> Vec<(Message, Vec<u8>)> {
    let rules: Rules = "partition=leave survive-size=2 merge-with=a,b@s".parse().unwrap();
    let (group, view) = ("g".to_owned(), ViewId { number, token: !number });
    let departures = Departures { leaving: [1].into(), removed: [0, 2].into() };
    let past = Past {
        view,
        primary: flag,
        heir: !flag,
        rules: rules.clone(),
        members: 3,
        viable: flag,
        split: !flag,
        apart: flag,
        mtu_fell: !flag,
        holds_large: flag,
        forsaken: vec![number],
        companions: Mask::only(1),
        site: 1,
        positions: vec![Position { held: number, ordered: number / 2 }; 2],
        limit: Some(number),
        casts: vec![CastId { origin: 1, number }],
        decision: Some(Decision {
            round: Round { epoch: 3, number },
            decided: vec![number, 4],
            cohort: Mask::first(2),
        }),
        departures: departures.clone(),
    };
    let applicant = Applicant {
        serial: number,
        name: "m".into(),
        index: Some(5),
        has_history: flag,
        is_catching_up: !flag,
        is_leaving: flag,
        asked: Some(rules.clone()),
        claim: Some(Claim {
            keeping: if flag { Keeping::Force } else { Keeping::Copy },
            will: Will::new(Some(Round { epoch: 9, number }), [7, 8]),
            is_whole: flag,
            like: Some(2),
            donor: Some(3),
            age: Some(Round { epoch: number, number: 3 }),
            ordered: 4,
            attempts: 1,
        }),
    };
    let report = Report {
        past: Some(past),
        recorded: Some(6),
        blocked: !flag,
        paced: flag,
        latest_sent: Some(Moment::default()),
        applicants: vec![applicant],
    };
    let report = Upward::Report { group: group.clone(), round: number, report: Box::new(report) };
    let report_bytes = report.encode();

    let cut = Cut {
        cohort: Mask::first(2),
        targets: vec![Target { held: number, holder: 1 }; 2],
        decided: vec![7, number],
        limit: Some(number),
        casts: vec![(CastId { origin: 1, number }, 0)],
        decides: flag,
        has_rivals: !flag,
        carries_history: flag,
        catching_up: Mask::only(1),
        interim: Some(view),
        departures,
        expulsion: Some(if flag { Expulsion::NotPrimary } else { Expulsion::SurviveRule }),
    };
    let name = MemberName::new("m", "s");
    let roster = Roster {
        id: view,
        primary: flag,
        new_history: !flag,
        apart: flag,
        split: !flag,
        rules: rules.clone(),
        paced: flag,
        latest_sent: Some(Moment { nanoseconds: number, ..Moment::default() }),
        mtu: 1500,
        wire_version: 1,
        sites: vec![Site { incarnation: Incarnation(8), blocked: flag }],
        will: Will::new(Some(Round { epoch: number, number: 2 }), [5]),
        members: vec![Listed {
            site: 0,
            serial: number,
            name,
            fresh: flag,
            behind: !flag,
            role: Role::Holds { like: 0, founds: flag },
        }],
    };
    let mut record_bytes = Downward::encode_record_head(&group, number, Some(&cut));
    roster.put(&mut record_bytes);
    let enrolment = match flag {
        true => Enrolment::Inside { view: roster.summary(), wants_change: true },
        false => Enrolment::Outside { asked: Some(rules.clone()) },
    };
    let enrol = Upward::Enrol { group: group.clone(), enrolment };
    let (enrol_bytes, refuse_bytes) = (enrol.encode(), Downward::encode_refuse(&group, &rules));
    let refuse = Downward::Refuse { group: group.clone(), rules };
    let location =
        Some(Location { token: number, ranks: Mask::only(127), is_apart: flag, is_paced: !flag });
    let located_bytes = Downward::encode_located(&group, location);
    let located = Downward::Located { group: group.clone(), location };
    let moved_bytes = Downward::encode_moved(&group);
    let moved = Downward::Moved { group: group.clone() };
    let locate = Upward::Locate { group: group.clone() };
    let record = Downward::Record { group, round: number, cut: Some(cut), roster: roster.into() };
    vec![
        (Message::Upward(report), report_bytes),
        (Message::Downward(record), record_bytes),
        (Message::Upward(enrol), enrol_bytes),
        (Message::Downward(refuse), refuse_bytes),
        (Message::Upward(locate.clone()), locate.encode()),
        (Message::Downward(located), located_bytes),
        (Message::Downward(moved), moved_bytes),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), ..Default::default() })]

    #[test]
    fn messages_round_trip_and_no_prefix_reads(number in 0..1u64 << 56, flag: bool, end: Index) {
        for (message, bytes) in samples(number, flag) {
            prop_assert_eq!(Message::decode(&bytes), Ok(message));
            prop_assert!(Message::decode(&bytes[..end.index(bytes.len())]).is_err());
        }
    }

    #[test]
    fn a_damaged_message_that_reads_has_no_index_out_of_range(place: Index, byte in 0..4u8) {
        for (_, mut bytes) in samples(1, true) {
            *place.get_mut(&mut bytes) = byte;
            match Message::decode(&bytes) {
                Ok(Message::Upward(Upward::Report { report, .. })) => {
                    prop_assert!(report.past.is_none_or(|past| past.site < past.positions.len()));
                }
                Ok(Message::Downward(Downward::Record { cut: Some(cut), roster, .. })) => {
                    prop_assert!(cut.targets.iter().all(|target| target.holder < cut.decided.len()));
                    prop_assert!(roster.members.iter().all(|member| member.site < roster.sites.len()));
                }
                _ => {}
            }
        }
    }
}
