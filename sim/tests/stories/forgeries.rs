//! Single frames that are well formed, and wrong. A station believes them, but must recover.

use std::cell::RefCell;
use std::rc::Rc;

use xamp::engine::describe_frame;
use xamp::{Qos, WhenFull};
use xamp_abstract_net::{ClusterId, Envelope, MIN_MTU};
use xamp_lse::Put;
use xamp_sim::Cluster;

use crate::{MILLISECOND, SECOND, delivered, group_of, view};

/// Edits the body of the next frame for station `to` whose description has these words. The edit
/// is given that description.
fn forge(
    cluster: &mut Cluster,
    to: usize,
    words: &'static str,
    edit: impl FnOnce(&mut Vec<u8>, &str),
) {
    let caught = Rc::new(RefCell::new(None));
    let trap = caught.clone();
    cluster.drop_frames(1, move |passage| {
        let is_wanted = passage.to == to && describe_frame(passage.frame).contains(words);
        is_wanted && trap.replace(Some((passage.from, passage.frame.to_vec()))).is_none()
    });
    let catch = (0..100_000).find_map(|_| {
        cluster.run_for(MILLISECOND / 100);
        caught.take()
    });
    let (from, frame) = catch.expect("such a frame is sent");
    let opened = Envelope::peek(&frame).unwrap();
    let (mut body, mut forged) = (opened.body.to_vec(), Vec::new());
    edit(&mut body, &describe_frame(&frame));
    let envelope = Envelope::new(ClusterId::of(Cluster::NAME), opened.source);
    envelope.seal(opened.protocol, None, &body, &mut forged);
    cluster.inject(from, to, &forged);
}

#[test]
fn stations_that_differ_on_their_view_make_a_new_one_and_do_not_change_groups_for_ever() {
    let (mut cluster, [sender, _, receiver]) = group_of::<3>(false);
    cluster.check(0);
    forge(&mut cluster, 1, "propose", |body, _| {
        // After the part's four bytes, and the view's id.
        let (mtu, mut smaller) = (13..15, Vec::new());
        smaller.put_count(MIN_MTU);
        body.splice(mtu, smaller);
    });
    cluster.run_for(MILLISECOND);
    assert!(cluster.take_problem().unwrap().starts_with("StationView"));
    cluster.join(0, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(SECOND);
    assert!(cluster.counters()["group_views"] < 30);
    assert!(cluster.counters()["control_errors"] > 0);
    cluster.send(sender, Qos::Atomic, 10);
    cluster.run_for(SECOND);
    assert_eq!(delivered(&cluster, receiver), [10]);
}

#[test]
fn a_group_whose_view_has_the_largest_number_can_still_change() {
    let (mut cluster, [sender, ..]) = group_of::<3>(false);
    cluster.join(0, "g", None, WhenFull::Block).unwrap();
    forge(&mut cluster, 1, "Downward(Record", |body, description| {
        let token = description.rsplit("token: ").next().and_then(|it| it.split(' ').next());
        let token = token.unwrap().parse::<u64>().unwrap().to_le_bytes();
        let number_at = body.windows(token.len()).position(|it| it == token).unwrap() - 1;
        body.splice(number_at..=number_at, [0xff; 7].into_iter().chain([0x7f]));
        // The message's length follows the channel's header.
        let length = body[14..].first_chunk_mut().unwrap();
        *length = (u32::from_le_bytes(*length) + 7).to_le_bytes();
    });
    cluster.run_for(SECOND);
    let newcomer = cluster.join(2, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(SECOND);
    cluster.send(sender, Qos::Atomic, 10);
    cluster.run_for(SECOND);
    assert_eq!(view(&cluster, newcomer).number, (1 << 56) - 1);
    assert_eq!(delivered(&cluster, newcomer), [10]);
    assert_eq!(cluster.counters()["control_errors"], 0);
}
