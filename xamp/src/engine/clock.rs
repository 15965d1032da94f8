//! The global clock, as the protocols read it, and the engine's side of its synchronisation.

use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Put, Reader, Time};
use xamp_mgs::StationView;
use xamp_sync::{Change, Dial, Recipient, Synchroniser};

use super::{Engine, Notice};

/// A longer wait for a reading is taken in steps, since the clock may be corrected meanwhile.
const LONGEST_BLIND_WAIT: Duration = Duration::from_millis(4);

/// What an engine's global clock starts from.
#[derive(Clone, Copy, Debug)]
pub enum ClockSource {
    /// The wall clock, which reads so long after the Unix epoch when the engine starts.
    Wall(Duration),
    /// The engine's own time is global, and no frame is needed. All engines must share it.
    #[cfg(feature = "unstable-engine")]
    Ideal,
}

/// Which time a reading is in. All stations of a lasting station view come to the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Era {
    /// That of the latest station view in which the station has agreed on the base.
    pub(crate) epoch: u64,
    /// Readings with the same base are comparable, and one station's never decrease.
    pub(crate) base: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
    pub(crate) era: Era,
    pub(crate) nanoseconds: u64,
}

impl Moment {
    /// The latest era of all, with the latest time that any of them has in its base.
    pub(crate) fn latest(all: impl Iterator<Item = Self> + Clone) -> Option<Self> {
        let era = all.clone().map(|it| it.era).max()?;
        let times = all.filter(|it| it.era.base == era.base).map(|it| it.nanoseconds);
        Some(Self { era, nanoseconds: times.max()? })
    }

    pub(crate) fn put(out: &mut Vec<u8>, moment: Self) {
        out.put_number(moment.era.epoch);
        out.put_u64(moment.era.base);
        out.put_u64(moment.nanoseconds);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let era = Era { epoch: reader.number()?, base: reader.u64()? };
        Ok(Self { era, nanoseconds: reader.u64()? })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct GlobalClock {
    /// None if the clock is ideal.
    synchroniser: Option<Synchroniser>,
    /// That of an ideal clock.
    ideal_era: Option<Era>,
    /// Whether the driver has yet to take the latest dial.
    has_new_dial: bool,
}

impl GlobalClock {
    pub(crate) fn new(source: ClockSource, station: Incarnation, now: Time) -> Self {
        let synchroniser = match source {
            ClockSource::Wall(since_epoch) => Some(Synchroniser::new(station, now, since_epoch)),
            #[cfg(feature = "unstable-engine")]
            ClockSource::Ideal => None,
        };
        Self { synchroniser, ideal_era: None, has_new_dial: false }
    }

    /// None until the clock is synchronised.
    pub(crate) fn read(&self, now: Time) -> Option<Moment> {
        match self.dial() {
            Some(dial) => Some(Moment {
                era: Era { epoch: dial.view().epoch, base: dial.base() },
                nanoseconds: dial.read(now).nanoseconds,
            }),
            None => self.ideal_era.map(|era| Moment { era, nanoseconds: now.nanoseconds() }),
        }
    }

    /// When to look again whether the clock reads `nanoseconds`.
    pub(crate) fn wake_time(&self, now: Time, nanoseconds: u64) -> Time {
        let Some(dial) = self.dial() else { return Time::from_nanoseconds(nanoseconds) };
        let wait = dial.reaches(nanoseconds).since(now);
        now + if wait > LONGEST_BLIND_WAIT { wait - wait / 16 } else { wait }
    }

    pub(super) fn dial(&self) -> Option<&Dial> {
        self.synchroniser.as_ref()?.dial()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.synchroniser.as_ref()?.deadline()
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.synchroniser.iter_mut().for_each(|it| it.handle_timeout(now));
    }

    pub(super) fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.synchroniser.iter().flat_map(|it| it.counters().each())
    }
}

impl Engine {
    /// Says when the latest clock frame left, or any time before that.
    pub fn note_departure(&mut self, left: Time) {
        self.context.clock.synchroniser.iter_mut().for_each(|it| it.note_departure(left));
    }

    pub(crate) fn set_true_multicast(&mut self, is_true: bool) {
        self.context.clock.synchroniser.iter_mut().for_each(|it| it.set_true_multicast(is_true));
    }

    /// The global clock's dial, if it has changed since the last call.
    pub fn poll_dial(&mut self) -> Option<&Dial> {
        let clock = &mut self.context.clock;
        std::mem::take(&mut clock.has_new_dial).then(|| clock.dial()).flatten()
    }

    pub(super) fn enter_clock_view(&mut self, now: Time, view: &StationView) {
        let clock = &mut self.context.clock;
        if let Some(synchroniser) = &mut clock.synchroniser {
            let stations = view.seats().iter().map(|seat| seat.incarnation).collect();
            synchroniser.enter_view(now, view.id(), stations);
            self.follow_clock();
        } else {
            clock.ideal_era = Some(Era { epoch: view.id().epoch, base: 0 });
            self.note_clock_changed();
        }
    }

    pub(super) fn route_to_clock(
        &mut self,
        now: Time,
        arrived: Time,
        source: Incarnation,
        body: &[u8],
    ) -> Result<bool, Malformed> {
        let Some(synchroniser) = &mut self.context.clock.synchroniser else { return Ok(false) };
        let is_current = synchroniser.handle_frame(now, arrived, source, body)?;
        self.follow_clock();
        Ok(is_current)
    }

    pub(super) fn write_clock_body(&mut self, now: Time) -> Option<Recipient> {
        let recipient =
            self.context.clock.synchroniser.as_mut()?.poll_transmit(now, &mut self.body)?;
        self.follow_clock();
        Some(recipient)
    }

    fn follow_clock(&mut self) {
        let clock = &mut self.context.clock;
        let Some(change) = clock.synchroniser.as_mut().and_then(|it| it.take_change()) else {
            return;
        };
        clock.has_new_dial = true;
        if let Change::NewBase { step_nanoseconds } = change {
            let way = if step_nanoseconds < 0 { "back" } else { "forward" };
            let step = Duration::from_nanos(step_nanoseconds.unsigned_abs());
            self.log(Notice::Info(format!(
                "the global clock steps {way} by {step:?}, to a time base that all stations share"
            )));
        }
        if change != Change::Corrected {
            self.note_clock_changed();
        }
    }

    /// Delta messages may have waited for this.
    pub(super) fn note_clock_changed(&mut self) {
        self.groups.keys().into_iter().for_each(|key| self.groups.activate(key));
    }
}
