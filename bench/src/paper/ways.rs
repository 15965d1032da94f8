//! The ways to send that are measured, and the timing of one message.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use xamp::{MemberId, Qos, SendOptions};

use crate::troupe::{Seat, Troupe};

pub(super) struct Way {
    pub(super) name: &'static str,
    options: SendOptions,
    pub(super) audience: Audience,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    All,
    /// The member on the second station.
    One,
    /// The group of all but the sender, which is an outsider to it.
    Others,
}

impl Way {
    pub(super) fn all() -> Result<Vec<Self>> {
        let with = SendOptions::new;
        let for_all = |name, options| Self { name, options, audience: Audience::All };
        let for_one = with(Qos::Atomic).to(["m@s1".parse()?]);
        Ok(vec![
            for_all("datagram", with(Qos::BestEffort).acks(0)),
            for_all("best-effort", with(Qos::BestEffort)),
            for_all("at-least", with(Qos::AtLeast)),
            for_all("reliable", with(Qos::Reliable)),
            for_all("causal", with(Qos::Causal)),
            for_all("atomic", with(Qos::Atomic)),
            for_all("tight", with(Qos::Tight).priority(1)),
            for_all("delta", with(Qos::Delta).delta(Duration::ZERO)),
            Self { name: "atomic to one", options: for_one, audience: Audience::One },
            Self { name: "atomic outside", options: with(Qos::Atomic), audience: Audience::Others },
        ])
    }

    fn recipients<'a>(&self, troupe: &'a Troupe) -> &'a [Seat] {
        match self.audience {
            Audience::All => troupe.seats(),
            Audience::One => &troupe.seats()[1..2],
            Audience::Others => &troupe.seats()[1..],
        }
    }

    /// The times from the send to the last recipient's delivery, and to the confirmation.
    pub(super) fn time(
        &self,
        troupe: &mut Troupe,
        sender: MemberId,
        payload: &[u8],
    ) -> Result<[Duration; 2]> {
        let count = |troupe: &Troupe| self.recipients(troupe).iter().map(Seat::number).sum::<u64>();
        let expected = count(troupe) + self.recipients(troupe).len() as u64;
        let start = Instant::now();
        troupe.leader.send(sender, &self.options, payload)?;
        troupe.await_confirmations()?;
        troupe.until("a delivery", |it| count(it) == expected)?;
        let last = self.recipients(troupe).iter().map(|seat| seat.arrival().at).max();
        Ok([last.context("no recipient")? - start, troupe.leader.confirmed_at - start])
    }
}
