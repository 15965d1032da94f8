//! A member that drives its station from its own loop.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use xamp::{Event, JoinOptions, MemberId, SendError, SendOptions, Station};

use super::{GROUP, Heard, Port, Stream};
use crate::PATIENCE;

pub(super) struct Direct {
    station: Station,
    member: MemberId,
}

impl Direct {
    pub(super) fn join(mut station: Station) -> Result<Self> {
        let member = station.join(GROUP, JoinOptions::new())?;
        Ok(Self { station, member })
    }
}

impl Port for Direct {
    #[inline]
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool> {
        match self.station.send(self.member, options, payload) {
            Ok(_) => Ok(true),
            Err(SendError::Full) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn listen(&mut self, stream: &mut Stream) -> Result<()> {
        let (mut heard, mut give_up) = (false, None);
        loop {
            self.station.wait(Some(PATIENCE));
            while let Some(event) = self.station.next_event_of(self.member) {
                heard = true;
                match event {
                    Event::Message(message) => stream.hear(Heard::Message(message.payload()))?,
                    Event::Confirmation(confirmation) => {
                        confirmation.result.context("a send failed")?;
                        stream.hear(Heard::Confirmation)?;
                    }
                    Event::View(view) => {
                        stream.hear(Heard::View { members: view.members().len() })?
                    }
                    other => bail!("the member's time in the group ended early: {other:?}"),
                }
            }
            if heard {
                return Ok(());
            }
            let now = Instant::now();
            if now > *give_up.get_or_insert(now + PATIENCE) {
                bail!("nothing was delivered for {PATIENCE:?}; are all hosts still running?");
            }
        }
    }

    fn close(self) -> Result<()> {
        Ok(self.station.shut_down()?)
    }
}
