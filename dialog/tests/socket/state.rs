//! State transfer, and replicas, through the socket.

use std::io::{self, Read, Write};

use xamp::{MAX_MESSAGE_BYTES, ReplicaError, StateMachine};

use crate::harness::{Node, PATIENCE, Raw, outcomes, send};

/// A founder `a@s1`, and `b@s2`, for which it has just been asked for snapshot 1.
fn donor_and_receiver([s1, s2]: &[Node; 2]) -> (Raw, Raw) {
    let mut donor = s1.member("as=a state=yes");
    assert_eq!(donor.line(), "STATE g own");
    let mut receiver = s2.member("as=b state=copy");
    assert!(donor.line().contains(" holders=a@s1 "));
    assert_eq!(donor.line(), "SNAPSHOT g 1 for=b@s2");
    assert_eq!(receiver.line(), "STATE g begin from=a@s1");
    (donor, receiver)
}

#[test]
fn a_snapshot_comes_before_the_messages_that_were_sent_after_it() {
    let nodes = Node::pair();
    let (mut donor, mut receiver) = donor_and_receiver(&nodes);
    donor.say(send("atomic", "after"));
    donor.skip_to("OK 2");
    donor.say("GIVE g 1 5\nstate\ngive g 1 0\n\nGIVE g 1 4\nmore\nGIVE g one 0\n\n");
    let expected = ["PIECE g 5", "state", "STATE g end", "MSG g a@s1 atomic 5", "after"];
    assert_eq!(expected.map(|_| receiver.line()), expected);
    assert!(receiver.line().contains(" holders=a@s1,b@s2 "));
    assert_eq!(outcomes(&donor.finish(), 3), ["OK", "OK", "cancelled", "syntax"]);
}

#[test]
fn a_refused_piece_leaves_no_hole_in_a_snapshot() {
    let nodes = Node::pair();
    let (mut donor, _receiver) = donor_and_receiver(&nodes);
    let huge = "x".repeat(MAX_MESSAGE_BYTES + 1);
    donor.say(format!("GIVE g 1 {}\n{huge}\nGIVE g 1 1\ny\nGIVE g 1 0\n\n", huge.len()));
    assert_eq!(outcomes(&donor.finish(), 2), ["too-large", "cancelled", "cancelled"]);
}

#[test]
fn a_piece_for_an_earlier_membership_is_not_taken_for_a_later_snapshot() {
    let node = Node::alone();
    let mut donor = node.member("state=yes");
    node.member("state=copy").finish();
    donor.say("LEAVE g\nJOIN g state=yes\n");
    donor.skip_to("OK 3");
    let _receiver = node.member("as=b state=copy");
    donor.skip_to("SNAPSHOT g 2 for=b@s1");
    donor.say("GIVE g 1 3\nold\n");
    assert_eq!(outcomes(&donor.finish(), 4), ["cancelled"]);
}

#[test]
fn the_state_is_for_members_that_can_take_it() {
    let node = Node::alone();
    let requests = "JOIN g state=yes prefetch=1\nJOIN g state=no\nOPEN g atomic state=yes\n";
    assert_eq!(outcomes(&node.say(requests).finish(), 1), ["bad-option", "syntax", "bad-option"]);
}

/// Every command so far, end to end.
struct Text(Vec<u8>);

impl StateMachine for Text {
    type Output = usize;

    fn apply(&mut self, command: &[u8]) -> usize {
        assert_ne!(command, b"panic");
        self.0.extend(command);
        self.0.len()
    }

    fn snapshot(&self) -> impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static {
        let text = self.0.clone();
        move |out| out.write_all(&text)
    }

    fn restore(snapshot: &mut dyn Read) -> io::Result<Self> {
        let mut text = Vec::new();
        snapshot.read_to_end(&mut text)?;
        Ok(Self(text))
    }
}

#[test]
fn replicas_behind_sockets_share_one_state_and_take_commands_from_anybody() {
    const BYTES: usize = 6 << 20;
    let [s1, s2] = Node::pair();
    let first = s1.client().into_replica("g", Text(vec![b'.'; BYTES])).unwrap();
    assert_eq!(first.execute(b"a", PATIENCE), Ok(BYTES + 1));
    let second = s2.client().into_replica("g", Text(Vec::new())).unwrap();
    assert_eq!(second.execute(b"b", PATIENCE), Ok(BYTES + 2));
    assert!(first.inspect(|text| text.0.ends_with(b".ab")), "an answer waits for every holder");
    s1.say(send("atomic outside=yes", "c")).skip_to("OK 1");
    drop(first);
    assert_eq!(second.execute(b"d", PATIENCE), Ok(BYTES + 4));

    assert_eq!(second.execute(b"panic", PATIENCE), Err(ReplicaError::Unknown));
    let stopped = ReplicaError::Stopped("its state machine panicked".into());
    assert_eq!(second.execute(b"e", PATIENCE), Err(stopped));
}
