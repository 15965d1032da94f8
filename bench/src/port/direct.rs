//! A member that drives its station from its own loop.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use xamp::{Event, JoinOptions, MemberId, SendError, SendOptions, Station};

use super::{GROUP, Heard, Listener, Port};

pub(crate) struct Direct {
    pub(crate) station: Station,
    member: MemberId,
}

impl Direct {
    pub(crate) fn join(mut station: Station) -> Result<Self> {
        let member = station.join(GROUP, JoinOptions::new())?;
        Ok(Self { station, member })
    }

    /// Joins at each station, and returns once every member has a view of all.
    pub(crate) fn assemble(stations: Vec<Station>) -> Result<Vec<Self>> {
        let mut ports = stations.into_iter().map(Self::join).collect::<Result<Vec<_>>>()?;
        crate::trial::assemble(&mut ports)?;
        Ok(ports)
    }
}

impl Port for Direct {
    const DRIVES_STATION: bool = true;

    #[inline]
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool> {
        match self.station.send(self.member, options, payload) {
            Ok(_) => Ok(true),
            Err(SendError::Full) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool> {
        self.station.wait(Some(limit));
        let mut has_heard = false;
        while let Some(event) = self.station.next_event_of(self.member) {
            has_heard = true;
            listener.hear(match &event {
                Event::Message(message) => Heard::Message(message.payload()),
                Event::Confirmation(confirmation) => {
                    confirmation.result.clone().context("a send failed")?;
                    Heard::Confirmation
                }
                Event::View(view) if view.is_primary() => {
                    Heard::View { members: view.members().len() }
                }
                Event::View(_) => Heard::View { members: 0 },
                other => bail!("the member's time in the group ended early: {other:?}"),
            })?;
        }
        Ok(has_heard)
    }
}
