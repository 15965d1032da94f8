//! The floor: the best that bare frames do on the node's link, with no order, no checksum and no
//! retransmission.

mod latency;
mod throughput;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

pub(crate) use self::latency::{time_in_lab, time_round_trips};
pub(crate) use self::throughput::flood;
use crate::PATIENCE;
use crate::meeting::Party;
use crate::options::Options;
use crate::wire::{Kind, Wire};

/// An answer that takes longer than this is taken as lost.
const LOSS_TIMEOUT: Duration = Duration::from_millis(20);

/// A follower's part: answers the leader until that has gone on to the next meeting.
pub(crate) fn respond(wire: &mut Wire, party: &Party, options: &Options) -> Result<()> {
    let give_up = Instant::now() + options.warm_up_time() + options.round_time() + PATIENCE;
    let (mut received, mut over) = (0, false);
    let mut answers = Vec::new();
    while !over {
        wire.turn(give_up, |source, frame| match frame.kind {
            _ if source != party.leader() => {}
            Kind::Ping => answers.push((Kind::Pong, frame.number)),
            Kind::Data => {
                received += 1;
                if frame.number.is_multiple_of(throughput::FRAMES_PER_ACK) {
                    answers.push((Kind::Ack, frame.number));
                }
            }
            Kind::Poll => answers.push((Kind::Count, received)),
            Kind::Meet => over |= frame.number > party.last_meeting(),
            Kind::Pong | Kind::Ack | Kind::Count => {}
        });
        for (kind, number) in answers.drain(..) {
            wire.send(party.leader(), kind, number, &[]);
        }
        wire.link.flush();
        ensure!(Instant::now() < give_up, "the leading host fell silent; is it still running?");
    }
    Ok(())
}
