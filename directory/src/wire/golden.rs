//! One sample of each message, in which no two numbers are alike.

use std::num::NonZeroU16;
use std::sync::Arc;

use xamp_lab::golden::{Golden, sample_flags};

use super::{Caller, Declared, Hello, Holding, Message, News, Signal, Tag, Text, Welcome};
use crate::agreed::{Candidate, Cause, Charter, Decision, Proposal, Quorum, Standing, Vote};
use crate::entry::{Entry, State};
use crate::member::{Origin, StationId};
use crate::server::{Beacon, RingView};
use crate::{
    Attributes, Domain, DomainHealth, Group, Member, Parent, Removal, ServerHealth, Terms, ViewId,
};

const STATION: StationId = StationId(0x5151);

fn domain(text: &str) -> Domain {
    text.parse().unwrap()
}

fn member() -> Member {
    let origin = Arc::new(Origin { domain: domain("/eu/paris"), name: "s1".into(), id: STATION });
    let attributes = Attributes::default().with("port", "80").unwrap();
    Member { origin, name: "ann".into(), serial: 3, attributes }
}

fn view_id(number: u64) -> ViewId {
    ViewId { number, tag: 0xa000 + number }
}

fn decision(variant: u32) -> Arc<Decision> {
    let mut flag = sample_flags(variant);
    let history = (Tag(0xc3), NonZeroU16::new(5).unwrap());
    Arc::new(Decision {
        id: view_id(4),
        members: vec![member()],
        kept: 1,
        cause: [Cause::Failures, Cause::Merge, Cause::Requests][variant as usize],
        charter: Charter { rules: "survive-size=2".parse().unwrap(), expect: NonZeroU16::new(5) },
        is_primary: flag(),
        quorum: [
            Quorum::None,
            Quorum::Admitting { history, barrier: 3 },
            Quorum::Afresh { history },
        ][variant as usize],
        is_apart: flag(),
        starts_history: flag(),
        is_scarred: flag(),
        lineage: 2,
        history: Some(history),
        decided_by: Some(domain("/eu")),
    })
}

fn proposal(variant: u32) -> News {
    use Removal::*;
    let reasons = [
        NotPrimary,
        SurviveRule,
        RulesConflict,
        NameTaken,
        GroupExists,
        Unexpected,
        TooLarge,
        DomainChanged,
    ];
    let reasons = reasons.map(Some).into_iter().chain([None]).filter(|_| variant == 0);
    let proposal = Proposal {
        id: view_id(4),
        turns: vec![(STATION, 6)],
        view: Some(decision(variant)),
        dismissed: reasons.map(|reason| ((STATION, 7), reason)).collect(),
    };
    News::Propose { proposal: proposal.into() }
}

fn vote() -> News {
    let rules = "partition=leave".parse().ok();
    let terms = Terms { rules, expect: NonZeroU16::new(5), must_be_new: true };
    let vote = Vote {
        station: STATION,
        version: 300,
        turn: 6,
        installed: Some(view_id(4)),
        accepted: Some(view_id(8)),
        standing: Standing::sample(),
        candidates: vec![Candidate { member: member(), terms, is_leaving: false }],
        view: Some(decision(0)),
    };
    News::Vote { vote: vote.into() }
}

fn signals() -> Vec<(&'static str, Signal)> {
    let hello = |caller| Signal::Hello { hello: Hello::new(caller) };
    let listen = "192.0.2.1:7460".parse().unwrap();
    let declared = vec![Declared { scope: domain("/"), names: Some(vec!["time".into()]) }];
    let health = |parent| DomainHealth {
        domain: domain("/eu"),
        servers: vec![ServerHealth { address: "eu1:7460".into(), is_up: true }],
        stations: 12,
        parent,
        is_lost: false,
    };
    vec![
        ("", Signal::KeepAlive),
        ("-station", hello(Caller::Station { name: "s1".into(), id: STATION, epoch: 300 })),
        ("-child", hello(Caller::Child { domain: domain("/eu"), reign: Tag(0xb1) })),
        ("-peer", hello(Caller::Peer { domain: domain("/eu"), id: Tag(0xb2), listen })),
        ("", Signal::Refuse { reason: Text::new("no room") }),
        ("", Signal::Welcome { welcome: Welcome::new(domain("/eu"), vec![listen], declared) }),
        ("", Signal::Ready),
        ("", Signal::Beacon { beacon: Beacon::sample() }),
        ("", Signal::Agree { view: RingView::sample() }),
        ("", Signal::Commit { view: RingView::sample() }),
        ("", Signal::Relay { channels: vec![7, 300], message: [4].into() }),
        ("", Signal::HangUp { channel: 7 }),
        ("", Signal::Health { domains: vec![health(Parent::Linked)] }),
        ("", Signal::Survey),
        ("", Signal::Tree { domains: [Parent::None, Parent::Lost].map(health).into() }),
    ]
}

fn news() -> Vec<(&'static str, News)> {
    let entry = |state| Entry { member: member(), version: 300, state };
    vec![
        ("-nothing", News::Have { holding: Holding::Nothing, receipt: 7 }),
        ("-members", News::Have { holding: Holding::Members, receipt: 7 }),
        ("-agreed", News::Have { holding: Holding::Agreed, receipt: 7 }),
        ("", News::Noted { receipt: 7 }),
        ("", News::Full { serial: 3 }),
        ("", News::Watch { is_on: true }),
        ("", News::Follow { is_on: true, replays: false }),
        ("", News::Changes { entries: [State::Left, State::Failed].map(entry).into() }),
        ("", News::Lost { domain: domain("/eu/paris") }),
        ("", News::Stale),
        ("", News::Ask),
        ("", News::Gather),
        ("", News::Part { entries: [State::Present, State::Agreed].map(entry).into() }),
        ("", News::Gathered { is_whole: true }),
        ("", News::Answered { is_whole: true, reach: domain("/eu") }),
        ("", News::Mandate { is_granted: true, receipt: 7 }),
        ("", News::Collect { stations: vec![STATION], wants_view: true }),
        ("-failures", proposal(0)),
        ("-merge", proposal(1)),
        ("-requests", proposal(2)),
        ("", News::Install { stations: vec![STATION], id: view_id(4) }),
        ("", vote()),
        ("", News::Combine { asks: 2 }),
    ]
}

#[test]
fn golden_messages() {
    let mut golden = Golden::open("directory");
    let group = Group::new("orders", domain("/eu")).unwrap();
    let signals = signals().into_iter().map(|(variant, it)| (variant, Message::Link(it)));
    let news = news().into_iter().map(|(variant, it)| (variant, Message::Group(group.clone(), it)));
    let mut kinds = Vec::new();
    for (variant, message) in signals.chain(news) {
        let (name, bytes) = (format!("{}{variant}", message.kind()), message.encode());
        golden
            .pin_extensible(&name, &bytes, |it| assert_eq!(Message::decode(it).unwrap(), message));
        kinds.push(bytes[0]);
    }
    for kind in (0..=u8::MAX).filter(|kind| !kinds.contains(kind)) {
        assert_eq!(Message::decode(&[kind]), Ok(Message::Unknown), "{kind} has no sample");
    }
}
