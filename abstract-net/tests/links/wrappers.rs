//! Keys and redundancy, on links in memory and by a clock that the test moves.

use std::time::Duration;

use xamp_abstract_net::{
    Address, ClusterId, Envelope, FaultControl, Faults, FaultyLink, Incarnation, Keyring, Link,
    LinkReport, MemoryLan, Path, Protocol, RedundantLink, SealedLink,
};
use xamp_lse::Time;

use crate::support::*;

fn enveloped(number: usize) -> Vec<u8> {
    let (envelope, mut sealed) = (Envelope::new(ClusterId::of("xamp"), Incarnation(1)), Vec::new());
    envelope.seal(Protocol::Group, None, &frame(number, 8 + number % 100), &mut sealed);
    sealed
}

fn redundant(lans: [&MemoryLan; 2]) -> (RedundantLink, [FaultControl; 2]) {
    let links = lans.map(|lan| FaultyLink::new(Box::new(lan.plug()), Faults::default()));
    let (controls, [first, second]) = (links.each_ref().map(FaultyLink::control), links);
    let paths = [Path::new("first", Box::new(first)), Path::new("second", Box::new(second))];
    let mut link = RedundantLink::new(paths).unwrap();
    link.subscribe(group(1)).unwrap();
    (link, controls)
}

/// For two seconds both send, by unicast and multicast in turn, and each frame must arrive once.
fn converse<'a>(here: &'a mut dyn Link, there: &'a mut dyn Link, now: &mut Time) {
    let mut links = [here, there];
    for number in 0..400 {
        let (to, sent) = ([group(1), links[1].address()][number / 2 % 2], enveloped(number));
        links[0].send(to, &sent);
        links[0].flush();
        assert_eq!(drain(links[1]), [sent]);
        assert!(drain(links[0]).is_empty(), "it hears itself");
        *now += Duration::from_millis(5);
        links.iter_mut().for_each(|link| _ = link.maintain(*now));
        links.reverse();
    }
}

fn states(link: &dyn Link) -> Vec<(&'static str, Vec<Address>)> {
    let mut report = LinkReport::default();
    link.report(&mut report);
    let paths = report.paths.into_iter();
    paths.map(|path| (path.trouble.map_or("up", |it| it.symptom()), path.unheard)).collect()
}

#[test]
fn either_path_may_fail_and_return_with_no_frame_lost_or_doubled() {
    let lans = [MemoryLan::new(1500), MemoryLan::new(1500)];
    for (ours, theirs) in [([0, 1], [0, 1]), ([0, 1], [1, 0]), ([0, 0], [0, 0])] {
        let (mut here, controls) = redundant(ours.map(|lan| &lans[lan]));
        let ((mut there, _), mut now) = (redundant(theirs.map(|lan| &lans[lan])), Time::ZERO);
        converse(&mut here, &mut there, &mut now);
        let cut = Faults::default().deaf(true).dumb(true);
        for (faults, symptom) in [(cut, "link-silent"), (Faults::default().loss(0.7), "link-lossy")]
        {
            for (path, control) in controls.iter().enumerate() {
                control.set(faults.clone());
                converse(&mut here, &mut there, &mut now);
                let mut expected = vec![("up", vec![]); 2];
                expected[path] = (symptom, vec![there.address()]);
                assert_eq!(states(&here), expected, "{ours:?} and {theirs:?}");
                control.set(Faults::default());
                converse(&mut here, &mut there, &mut now);
                assert_eq!([states(&here), states(&there)].concat(), vec![("up", vec![]); 4]);
            }
        }
    }
}

#[test]
fn a_path_that_was_out_from_the_start_carries_unicast_as_soon_as_it_is_repaired() {
    let lans = [MemoryLan::new(1500), MemoryLan::new(1500)];
    let ((mut here, controls), (mut there, _)) =
        (redundant(lans.each_ref()), redundant(lans.each_ref()));
    let cut = Faults::default().deaf(true).dumb(true);
    controls[1].set(cut.clone());
    converse(&mut here, &mut there, &mut { Time::ZERO });
    controls[1].set(Faults::default());
    controls[0].set(cut);
    deliver(&mut here, &mut there, &[enveloped(1)]);
    deliver(&mut there, &mut here, &[enveloped(2)]);
}

#[test]
fn a_damaged_copy_does_not_oust_the_sound_one_and_a_very_late_one_is_dropped() {
    let [ours, theirs, spare] = [(); 3].map(|()| MemoryLan::new(1500));
    let ((mut here, _), (mut there, _)) =
        (redundant([&ours, &spare]), redundant([&theirs, &theirs]));
    let (mut tap, mut relay) = (ours.plug(), theirs.plug());
    tap.subscribe(group(1)).unwrap();
    let mut first = None;
    for number in 0..5000 {
        send_all(&mut here, group(1), &[enveloped(number)]);
        let sound = drain(&mut tap).remove(0);
        let mut damaged = sound.clone();
        damaged[number % sound.len()] ^= 1;
        send_all(
            &mut relay,
            group(1),
            &[damaged, first.get_or_insert(sound.clone()).clone(), sound],
        );
        let arrived = drain(&mut there);
        assert_eq!(arrived.iter().filter(|it| **it == enveloped(number)).count(), 1);
        assert!(number == 0 || !arrived.contains(&enveloped(0)), "number {number}");
    }
}

#[test]
fn a_stuck_path_holds_up_a_quiet_one_only_for_a_moment() {
    let lans = [MemoryLan::new(1500), MemoryLan::new(1500)];
    let (mut link, controls) = redundant(lans.each_ref());
    controls[0].set(Faults::default().delay(Duration::from_secs(60)));
    let room = (0..10_000).take_while(|_| {
        link.has_room() && {
            link.send(group(1), &enveloped(1));
            true
        }
    });
    assert!(room.count() < 10_000, "a path that may be dead takes the brakes off");
    link.maintain(Time::ZERO + Duration::from_millis(10));
    assert!(link.has_room());
}

#[test]
fn a_link_with_one_path_and_one_with_two_understand_each_other() {
    let (first, second) = (MemoryLan::new(1500), MemoryLan::new(1500));
    let ((mut both, _), mut single, sent) =
        (redundant([&first, &second]), second.plug(), enveloped(7));
    both.send(single.address(), &sent);
    both.flush();
    let mut source = Address::default();
    single.receive(1, &mut |from, frame| {
        assert_eq!(Envelope::peek(frame), Envelope::peek(&sent));
        source = from;
    });
    send_all(&mut single, source, std::slice::from_ref(&sent));
    expect(&mut both, single.address(), &[sent]);
}

#[test]
fn a_sealed_frame_opens_only_where_it_was_sent_to() {
    let (lan, keys) = (MemoryLan::new(1500), Keyring::parse("7".repeat(64)).unwrap());
    let sealed = |link| SealedLink::new(link, keys.clone()).unwrap();
    let (mut sender, mut receiver) = (sealed(Box::new(lan.plug())), sealed(Box::new(lan.plug())));
    // As if somebody had changed the frames' destination on the way.
    let mut wide_open = lan.plug();
    wide_open.subscribe(group(1)).unwrap();
    let mut bystander = sealed(Box::new(wide_open));
    receiver.subscribe(group(1)).unwrap();
    sender.send(group(1), b"draws the proofs");
    for _ in 0..3 {
        for link in [&mut sender, &mut receiver, &mut bystander] {
            assert!(drain(link).is_empty());
            link.flush();
        }
    }
    let sent = [frame(1, 0), frame(2, sender.mtu())];
    send_all(&mut sender, group(1), &[frame(3, 1443)]);
    send_all(&mut sender, group(1), &sent);
    expect(&mut receiver, sender.address(), &sent);
    assert!(drain(&mut bystander).is_empty());
    assert_eq!(counter(&mut bystander, "key_frames_misdirected"), 2);
    assert_eq!(counter(&mut sender, "link_send_dropped_oversize"), 1);
}
