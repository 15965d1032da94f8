//! What the members do in a round.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use xamp::{Qos, SendOptions};

use super::stream::{Demand, Signal, Stream};
use crate::PATIENCE;
use crate::meeting::Party;
use crate::options::{Measure, Options};
use crate::port::Port;
use crate::schedule::Schedule;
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

pub(super) fn play<P: Port>(
    port: P,
    party: &Party,
    options: &Options,
    tally: &mut Tally,
) -> Result<P> {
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
    Ok(player.port)
}

impl<P: Port> Player<P> {
    fn follow(&mut self) -> Result<()> {
        while !self.stream.finished {
            if self.signals_sent < self.stream.marks {
                self.signal(Signal::Reached, self.stream.delivered)?;
            } else {
                self.listen()?;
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
        let delivers_at_once = options.sending.delivers_at_once();
        if let Some(rate) = options.rate {
            self.keep_to(Schedule::new(start, rate as f64), duration, delivers_at_once, tally)?;
        }
        while self.sent == sent_before || (options.rate.is_none() && start.elapsed() < duration) {
            match options.measure {
                Measure::Latency => tally.add_latency(self.time_one(delivers_at_once)?),
                Measure::Throughput => {
                    while self.try_send_data()? {}
                    self.listen()?;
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
            self.listen()?;
        }
        let sent = self.sent;
        if is_delivered_at_once {
            self.await_confirmations()?;
        } else {
            self.listen_until(|stream| stream.delivered == sent)?;
        }
        Ok(start.elapsed())
    }

    /// Times each message from when it was due, so that a stall counts against all that it delays.
    fn keep_to(
        &mut self,
        schedule: Schedule,
        duration: Duration,
        is_delivered_at_once: bool,
        tally: &mut Tally,
    ) -> Result<()> {
        self.await_confirmations()?;
        let ended = |it: &Stream| if is_delivered_at_once { it.confirmed } else { it.delivered };
        let (sent_before, ended_before) = (self.sent, ended(&self.stream));
        let (all, mut timed) = (schedule.due_after(duration), 0);
        while timed < all {
            let now = Instant::now();
            let due = schedule.due_by(now).min(all);
            while self.sent - sent_before < due && self.try_send_data()? {}
            match self.sent - sent_before {
                sent if sent == due && due < all => {
                    let limit = schedule.time_of(sent).saturating_duration_since(now);
                    self.port.listen(limit, &mut self.stream)?;
                }
                _ => self.listen()?,
            }
            let now = Instant::now();
            while timed < ended(&self.stream) - ended_before {
                tally.add_latency(now - schedule.time_of(timed));
                timed += 1;
            }
        }
        Ok(())
    }

    /// Waits for at least one event.
    fn listen(&mut self) -> Result<()> {
        let mut give_up = None;
        while !self.port.listen(PATIENCE, &mut self.stream)? {
            let now = Instant::now();
            ensure!(
                now <= *give_up.get_or_insert(now + PATIENCE),
                "nothing was delivered for {PATIENCE:?}; are all hosts still running?"
            );
        }
        Ok(())
    }

    fn try_send_data(&mut self) -> Result<bool> {
        self.stream.tape.write(self.sent, &mut self.payload);
        let taken = self.port.try_send(&self.data_options, &self.payload)?;
        self.sent += u64::from(taken);
        Ok(taken)
    }

    fn signal(&mut self, signal: Signal, count: u64) -> Result<()> {
        let payload = self.stream.signal(signal, count);
        while !self.port.try_send(&self.signal_options, &payload)? {
            self.listen()?;
        }
        self.signals_sent += 1;
        Ok(())
    }

    fn listen_until(&mut self, done: impl Fn(&Stream) -> bool) -> Result<()> {
        while !done(&self.stream) {
            self.listen()?;
        }
        Ok(())
    }
}
