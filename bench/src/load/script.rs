//! What the members do in a round.

use std::time::{Duration, Instant};

use anyhow::Result;
use xamp::{Qos, SendOptions};

use super::Port;
use super::stream::{Demand, Signal, Stream, number};
use crate::meeting::Party;
use crate::options::{Measure, Options};
use crate::tally::Tally;

struct Player<P> {
    port: P,
    stream: Stream,
    data_options: SendOptions,
    signal_options: SendOptions,
    payload: Vec<u8>,
    /// Data messages alone.
    sent: u64,
    signals_sent: u64,
}

pub(super) fn play(
    port: impl Port,
    party: &Party,
    options: &Options,
    tally: &mut Tally,
) -> Result<()> {
    let sending = &options.sending;
    let demand = match (sending.keeps_order(), sending.may_lose()) {
        (true, _) => Demand::InOrder,
        (false, false) => Demand::All,
        (false, true) => Demand::NoneTwice,
    };
    let mut player = Player {
        port,
        stream: Stream::new(options.size, party.size(), demand),
        data_options: sending.options(),
        signal_options: if sending.keeps_order() {
            sending.options()
        } else {
            Qos::Reliable.into()
        },
        payload: vec![0; options.size],
        sent: 0,
        signals_sent: 0,
    };
    player.listen_until(|stream| stream.complete)?;
    if party.is_led_from_here() {
        player.lap(options.warm_up_time(), party, options, &mut Tally::new())?;
        player.lap(options.round_time(), party, options, tally)?;
        player.signal(Signal::Finish, player.sent)?;
        player.listen_until(|stream| stream.finished)?;
    } else {
        player.follow()?;
    }
    player.port.close()
}

impl<P: Port> Player<P> {
    fn follow(&mut self) -> Result<()> {
        while !self.stream.finished {
            if self.signals_sent < self.stream.marks {
                self.signal(Signal::Reached, self.stream.delivered)?;
            } else {
                self.port.listen(&mut self.stream)?;
            }
        }
        Ok(())
    }

    /// Sends for `duration`. The lap lasts until every member has said that it has all of it.
    fn lap(
        &mut self,
        duration: Duration,
        party: &Party,
        options: &Options,
        tally: &mut Tally,
    ) -> Result<()> {
        let (start, sent_before, had) = (Instant::now(), self.sent, self.stream.fewest);
        while self.sent == sent_before || start.elapsed() < duration {
            match options.measure {
                Measure::Latency => {
                    tally.add_latency(self.time_one(options.sending.delivers_at_once())?)
                }
                Measure::Throughput => {
                    while self.try_send_data()? {}
                    self.port.listen(&mut self.stream)?;
                }
            }
        }
        if !options.sending.keeps_order() {
            // The mark would overtake them.
            self.await_confirmations()?;
        }
        self.stream.fewest = self.sent;
        self.signal(Signal::Mark, self.sent)?;
        let (marks, answers) = (self.signals_sent, self.signals_sent * (party.size() as u64 - 1));
        self.listen_until(|stream| stream.marks == marks && stream.reached == answers)?;
        tally.add_flow(self.stream.fewest - had, start.elapsed());
        Ok(())
    }

    fn await_confirmations(&mut self) -> Result<()> {
        let requests = self.sent + self.signals_sent;
        self.listen_until(|stream| stream.confirmed == requests)
    }

    fn time_one(&mut self, is_delivered_at_once: bool) -> Result<Duration> {
        self.await_confirmations()?;
        let start = Instant::now();
        while !self.try_send_data()? {
            self.port.listen(&mut self.stream)?;
        }
        let sent = self.sent;
        if is_delivered_at_once {
            self.await_confirmations()?;
        } else {
            self.listen_until(|stream| stream.delivered == sent)?;
        }
        Ok(start.elapsed())
    }

    fn try_send_data(&mut self) -> Result<bool> {
        number(&mut self.payload, self.sent);
        let taken = self.port.try_send(&self.data_options, &self.payload)?;
        self.sent += u64::from(taken);
        Ok(taken)
    }

    fn signal(&mut self, signal: Signal, count: u64) -> Result<()> {
        let payload = self.stream.signal(signal, count);
        while !self.port.try_send(&self.signal_options, &payload)? {
            self.port.listen(&mut self.stream)?;
        }
        self.signals_sent += 1;
        Ok(())
    }

    fn listen_until(&mut self, done: impl Fn(&Stream) -> bool) -> Result<()> {
        while !done(&self.stream) {
            self.port.listen(&mut self.stream)?;
        }
        Ok(())
    }
}
