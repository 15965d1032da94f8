//! The clock's two frames; `docs/wire.md` has the layout.

use xamp_abstract_net::MAX_STATIONS;
use xamp_lse::{Malformed, Put, Reader};
use xamp_mgs::Ballot;

use crate::dial::Base;
use crate::line::{END_OF_TIME, Line, Rate};

const TICK: u8 = 1;
const REPORT: u8 = 2;
/// A switch holds a frame for as long as it takes to receive it. Between two stations both frames
/// are padded to this, so that the way out takes as long as the way back.
const LEAST_BYTES: usize = 88;
/// Spans stay below this, 34 s, so that the receipts of 127 followers fit one frame.
pub(crate) const LONGEST_SPAN: i64 = (1 << 35) - 1;

/// The time that a view has agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Agreed {
    pub(crate) base: Base,
    /// From the leader's own time to global time.
    pub(crate) line: Line,
    /// The rate to which the leader may change at any moment.
    pub(crate) next_rate: Rate,
}

/// When the leader got a follower's latest report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Receipt {
    pub(crate) round: u64,
    pub(crate) arrived: i64,
}

/// Starts a round, and completes earlier ones. Its times are the leader's own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tick {
    /// No later than it left, and no earlier than any receipt.
    pub(crate) written: i64,
    /// How long after it was written the tick before this one left.
    pub(crate) previous_delay: i64,
    pub(crate) agreed: Option<Agreed>,
    /// By rank, from rank 1.
    pub(crate) receipts: Vec<Option<Receipt>>,
}

/// A follower's answer to a tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    /// Whether it has taken up this view's time.
    pub(crate) has_agreed: bool,
    pub(crate) base: Option<Base>,
    /// Its global time when the tick arrived or, with no base, its wall clock.
    pub(crate) reading: i64,
    /// From then until it wrote this.
    pub(crate) held: i64,
    /// The least and the most by which its oscillator is faster than the leader's.
    pub(crate) rates: [Rate; 2],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Body {
    Tick(Tick),
    Report(Report),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) view: Ballot,
    /// From 1 in each view.
    pub(crate) round: u64,
    pub(crate) body: Body,
}

impl Message {
    /// Replaces `out` with it.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.clear();
        out.put_u8(if matches!(self.body, Body::Tick(_)) { TICK } else { REPORT });
        self.view.put(out);
        out.put_number(self.round);
        match &self.body {
            Body::Tick(tick) => tick.put(self.round, out),
            Body::Report(report) => report.put(out),
        }
        out.resize(out.len().max(LEAST_BYTES), 0);
    }

    pub(crate) fn read(bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        let (kind, view, round) = (reader.u8()?, Ballot::read(reader)?, reader.number()?);
        let body = match kind {
            TICK => Body::Tick(Tick::read(round, reader)?),
            REPORT => Body::Report(Report::read(reader)?),
            _ => return Err(Malformed("unknown kind of clock frame")),
        };
        Ok(Self { view, round, body })
    }
}

impl Tick {
    fn put(&self, round: u64, out: &mut Vec<u8>) {
        out.put_u64(self.written as u64);
        put_span(self.previous_delay, out);
        out.put_option(self.agreed, |out, Agreed { base, line, next_rate }| {
            put_base(out, base);
            [line.from, line.to].into_iter().for_each(|time| out.put_u64(time as u64));
            [line.rate, next_rate].into_iter().for_each(|rate| out.put_u32(rate.0 as u32));
        });
        out.put_list(&self.receipts, |out, receipt| {
            let ages = receipt.and_then(|it| {
                Some((u8::try_from(round - it.round).ok()?, self.written - it.arrived))
            });
            let (rounds, span) = ages.filter(|&(_, span)| span <= LONGEST_SPAN).unwrap_or_default();
            out.put_u8(rounds);
            put_span(span, out);
        });
    }

    fn read(round: u64, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let (written, previous_delay) = (read_time(reader)?, read_span(reader)?);
        let agreed = reader.option(|reader| {
            let (base, from, to) = (read_base(reader)?, read_time(reader)?, read_time(reader)?);
            let line = Line { from, to, rate: read_rate(reader)? };
            Ok(Agreed { base, line, next_rate: read_rate(reader)? })
        })?;
        let receipts = reader.list(MAX_STATIONS - 1, |reader| {
            let (rounds, span) = (reader.u8()?, read_span(reader)?);
            let round = round.checked_sub(rounds.into()).filter(|_| span <= written);
            let round = round.ok_or(Malformed("a receipt from before the start"))?;
            Ok((rounds > 0).then_some(Receipt { round, arrived: written - span }))
        })?;
        Ok(Self { written, previous_delay, agreed, receipts })
    }
}

impl Report {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_flag(self.has_agreed);
        out.put_option(self.base, put_base);
        out.put_u64(self.reading as u64);
        put_span(self.held, out);
        self.rates.into_iter().for_each(|rate| out.put_u32(rate.0 as u32));
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            has_agreed: reader.flag()?,
            base: reader.option(read_base)?,
            reading: read_time(reader)?,
            held: read_span(reader)?,
            rates: [read_rate(reader)?, read_rate(reader)?],
        })
    }
}

fn put_base(out: &mut Vec<u8>, base: Base) {
    out.put_u64(base.id);
    out.put_u64(base.born as u64);
}

fn read_base(reader: &mut Reader<'_>) -> Result<Base, Malformed> {
    Ok(Base { id: reader.u64()?, born: read_time(reader)? })
}

fn put_span(span: i64, out: &mut Vec<u8>) {
    out.put_number(span.clamp(0, LONGEST_SPAN) as u64);
}

fn read_span(reader: &mut Reader<'_>) -> Result<i64, Malformed> {
    let span = reader.number()? as i64;
    (span <= LONGEST_SPAN).then_some(span).ok_or(Malformed("a span of time is too long"))
}

fn read_time(reader: &mut Reader<'_>) -> Result<i64, Malformed> {
    let time = reader.u64()?;
    (time < END_OF_TIME as u64).then_some(time as i64).ok_or(Malformed("a time is too late"))
}

fn read_rate(reader: &mut Reader<'_>) -> Result<Rate, Malformed> {
    Ok(Rate(reader.u32()? as i32))
}

/// One line about the body of a clock frame, for traces.
pub fn describe(body: &[u8]) -> Result<String, Malformed> {
    let Message { view, round, body } = Message::read(body)?;
    Ok(match body {
        Body::Tick(Tick { agreed: None, .. }) => format!("tick {view} #{round}"),
        Body::Tick(Tick { agreed: Some(Agreed { base, line, .. }), .. }) => {
            let ppm = line.rate.fraction() * 1e6;
            format!("tick {view} #{round} base {:x} at {ppm:+.3} ppm", base.id)
        }
        Body::Report(Report { has_agreed, .. }) => {
            format!("report {view} #{round}{}", if has_agreed { " agreed" } else { "" })
        }
    })
}

#[cfg(test)]
mod tests {
    use xamp_abstract_net::{Envelope, Incarnation, MIN_MTU};

    use super::*;

    const BASE: Base = Base { id: 7, born: 1 << 60 };

    fn length_after_round_trip(body: Body) -> usize {
        let view = Ballot { epoch: 1000, proposer: Incarnation(9) };
        let (message, mut bytes) = (Message { view, round: 1 << 30, body }, Vec::new());
        message.write(&mut bytes);
        assert_eq!(Message::read(&bytes), Ok(message));
        bytes.len()
    }

    fn tick(followers: usize) -> Body {
        let line = Line { from: 5, to: 1 << 61, rate: Rate(-3) };
        let receipt = Receipt { round: (1 << 30) - 255, arrived: 0 };
        Body::Tick(Tick {
            written: LONGEST_SPAN,
            previous_delay: LONGEST_SPAN,
            agreed: Some(Agreed { base: BASE, line, next_rate: Rate(4) }),
            receipts: vec![Some(receipt); followers],
        })
    }

    #[test]
    fn a_tick_for_the_most_stations_fits_the_smallest_frame() {
        assert!(length_after_round_trip(tick(MAX_STATIONS - 1)) + Envelope::MAX_BYTES <= MIN_MTU);
    }

    #[test]
    fn between_two_stations_both_frames_are_equally_long() {
        let rates = [Rate(-1), Rate(1)];
        let report = Report { has_agreed: true, base: Some(BASE), reading: 3, held: 4, rates };
        assert_eq!(length_after_round_trip(Body::Report(report)), length_after_round_trip(tick(1)));
    }
}
