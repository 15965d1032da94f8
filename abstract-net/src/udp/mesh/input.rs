//! What becomes of each datagram.

use super::peers::Peer;
use super::{Mesh, Origin, Target};
use crate::Address;
use crate::complaints::Cause;
use crate::key::is_sealed;
use crate::udp::datagram::{Body, Datagram, SHORTEST_TALK_BYTES, Talk, Unreadable};

impl Mesh {
    /// Takes a datagram, and returns the frame in it with its sender, if there is one to hand on.
    pub(in crate::udp) fn receive<'a>(
        &mut self,
        origin: Origin,
        bytes: &'a [u8],
    ) -> Option<(Address, &'a [u8])> {
        let cause = match Datagram::read(bytes) {
            Ok(Datagram { source, .. }) if source == self.address => return None,
            Ok(Datagram { body: Body::Talk(cluster, _), .. }) if cluster != self.cluster => {
                self.counters.udp_of_other_clusters += 1;
                self.complaints.note(origin.place, Cause::OtherCluster);
                return None;
            }
            Ok(Datagram { body, .. }) if self.is_lookout => {
                self.look_out(origin, &body);
                return None;
            }
            Ok(Datagram { source, body: Body::Talk(_, talk) }) => {
                self.take_talk(source, origin, talk);
                return None;
            }
            Ok(Datagram { source, body: Body::Frame { sequence, destination, frame } }) => {
                return self
                    .admit(source, origin, sequence, destination)
                    .then_some((source, frame));
            }
            Err(Unreadable::Version(theirs)) => {
                // A link that calls this one by unicast would otherwise never learn why it fails.
                if bytes.len() >= SHORTEST_TALK_BYTES
                    && self.strangers.may_answer(origin.place, self.now)
                {
                    self.say(Target::One(origin.place), Talk::Unknown);
                }
                Some(Cause::OtherUdpVersion(theirs))
            }
            Err(Unreadable::Malformed) => is_sealed(bytes).then_some(Cause::HasKey),
        };
        self.counters.udp_malformed += 1;
        cause.into_iter().for_each(|cause| self.complaints.note(origin.place, cause));
        None
    }

    fn admit(&mut self, source: Address, origin: Origin, sequence: u64, to: Address) -> bool {
        let is_mine = to == self.address || self.channels.contains(to);
        *match self.hear(source, origin).map(|peer| peer.seen.admit_in_doubt(sequence)) {
            Some(true) if is_mine => return true,
            Some(true) => &mut self.counters.udp_not_subscribed,
            Some(false) => &mut self.counters.udp_duplicates,
            None => &mut self.counters.udp_from_strangers,
        } += 1;
        false
    }

    /// Takes note that a link was heard, and returns it if it is a peer.
    fn hear(&mut self, source: Address, origin: Origin) -> Option<&mut Peer> {
        // A multicast may come from another of the host's addresses.
        let is_in_place = |it: &&mut Peer| origin.is_multicast || it.place == origin.place;
        match self.peers.get_mut(source).filter(|it| it.is_live()).filter(is_in_place) {
            Some(peer) => peer.hear(),
            None if self.strangers.may_answer(origin.place, self.now) => {
                self.greet(origin.place, None)
            }
            None => {}
        }
        self.peers.get_mut(source).filter(|peer| peer.has_met)
    }

    fn take_talk(&mut self, source: Address, origin: Origin, talk: Talk) {
        match talk {
            Talk::Greeting(greeting) => self.take_greeting(source, origin.place, greeting),
            Talk::Beacon { number, channels } => {
                // Only beacons are looped back to the sender's own host.
                let shows_reach = origin.is_multicast && !self.home.has(origin.place.ip());
                let is_asked = shows_reach && channels & self.channels.bits() != 0;
                let peer = self.hear(source, origin).filter(|it| it.is_live() && is_asked);
                if let Some(place) = peer.map(|peer| peer.place) {
                    self.say(Target::One(place), Talk::Heard { number, of: source });
                }
            }
            Talk::Heard { number, of } => {
                let counts = of == self.address && self.beacons.is_recent(number);
                if let Some(peer) = self.hear(source, origin).filter(|it| it.is_live() && counts) {
                    (peer.hears_multicast, peer.unanswered_beacons) = (true, 0);
                }
            }
            Talk::Introductions(links) => {
                if self.hear(source, origin).is_some_and(|peer| peer.place == origin.place) {
                    self.take_introductions(origin.place, links);
                }
            }
            Talk::Elsewhere => self.complaints.note(origin.place, Cause::UsesEthernet),
            Talk::Unknown => {}
        }
    }

    fn look_out(&mut self, origin: Origin, body: &Body<'_>) {
        if origin.is_multicast && !matches!(body, Body::Talk(_, Talk::Elsewhere)) {
            self.complaints.note(origin.place, Cause::UsesUdp);
            if self.strangers.may_answer(origin.place, self.now) {
                self.say(Target::One(origin.place), Talk::Elsewhere);
            }
        }
    }
}
