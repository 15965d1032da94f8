//! One end of a link, from bytes to messages and back. It does no I/O.

use super::fault::Fault;
use super::frames::Frames;
use super::handshake::{Agreement, Handshake};
use super::noise::Key;
use super::records::{MAX_TEXT_BYTES, Records};

pub(super) enum Arrival<'a> {
    /// The handshake is over. It comes once, before all else.
    Opened,
    Message(&'a [u8]),
    /// Some of a message.
    Part,
}

#[derive(Default)]
pub(super) struct Session {
    handshake: Option<Handshake>,
    sealing: Option<(Key, Records)>,
    is_open: bool,
    frames: Frames,
    /// What the other end is to be sent next.
    pub(super) output: Vec<u8>,
}

impl Session {
    pub(super) fn listen() -> Self {
        Self { handshake: Some(Handshake::listen()), ..Self::default() }
    }

    pub(super) fn dial(keys: &[Key]) -> Result<Self, Fault> {
        let mut output = Vec::new();
        let handshake = Some(Handshake::dial(keys, &mut output)?);
        Ok(Self { handshake, output, ..Self::default() })
    }

    /// After an error, send the output and drop the session.
    pub(super) fn read(
        &mut self,
        mut input: &[u8],
        keys: &[Key],
        arrive: &mut dyn FnMut(Arrival),
    ) -> Result<(), Fault> {
        if let Some(mut handshake) = self.handshake.take() {
            if !handshake.read(&mut input, keys, &mut self.output)? {
                self.handshake = Some(handshake);
                return Ok(());
            }
            (self.is_open, self.sealing) = match handshake.finish(keys, &mut self.output)? {
                Agreement::Plain => (true, None),
                Agreement::Proven(key, records) => (true, Some((key, records))),
                Agreement::Claimed(key, records) => (false, Some((key, records))),
            };
            if self.is_open {
                arrive(Arrival::Opened);
            }
        }
        let Some((_, records)) = &mut self.sealing else {
            return self.frames.read(input, arrive);
        };
        while let Some(text) = records.open(&mut input)? {
            if !std::mem::replace(&mut self.is_open, true) {
                arrive(Arrival::Opened);
            }
            self.frames.read(&text, arrive)?;
        }
        Ok(())
    }

    /// Adds a stretch of the stream of messages to the output.
    pub(super) fn write(&mut self, text: &[u8]) -> Result<(), Fault> {
        match &mut self.sealing {
            None => self.output.extend_from_slice(text),
            Some((_, records)) => {
                for piece in text.chunks(MAX_TEXT_BYTES) {
                    records.seal(piece, &mut self.output)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_open
    }

    /// The key that it has settled on.
    pub(super) fn key(&self) -> Option<&Key> {
        let offered = self.handshake.as_ref().and_then(Handshake::key);
        offered.or(self.sealing.as_ref().map(|(key, _)| key))
    }

    /// How much of an unfinished message it holds.
    pub(super) fn held_bytes(&self) -> usize {
        self.frames.held_bytes()
    }
}
