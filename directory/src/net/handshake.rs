//! The first bytes each way: a preamble and, with a key, one message of Noise.
//!
//! The listener answers even what it refuses, so that both ends can say why.

use std::io;

use snow::HandshakeState;

use super::fault::Fault;
use super::noise::{self, Key};
use super::records::Records;

const MAGIC: &[u8] = b"xAMp directory";
pub(super) const VERSION: u8 = 1;
const PREAMBLE_BYTES: usize = MAGIC.len() + 2;
const KEYED_BYTES: usize = PREAMBLE_BYTES + noise::MESSAGE_BYTES;

// The preamble's last byte. The two ends use different ones, so an echo is not an answer.
const DIALS_PLAIN: u8 = b'p';
const DIALS_KEYED: u8 = b'k';
const ANSWERS_PLAIN: u8 = b'P';
const ANSWERS_KEYED: u8 = b'K';
const REFUSES_KEY: u8 = b'R';

pub(super) struct Handshake {
    role: Role,
    received: Vec<u8>,
}

enum Role {
    Listener,
    PlainDialler,
    KeyedDialler(Key, Box<HandshakeState>),
}

/// What a handshake ends in.
pub(super) enum Agreement {
    Plain,
    /// The dialler knows that the listener has the key.
    Proven(Key, Records),
    /// The listener may have been sent a recording. The first record will tell.
    Claimed(Key, Records),
}

impl Handshake {
    pub(super) fn listen() -> Self {
        Self { role: Role::Listener, received: Vec::new() }
    }

    pub(super) fn dial(keys: &[Key], output: &mut Vec<u8>) -> Result<Self, Fault> {
        let Some(key) = keys.first() else {
            output.extend(preamble(DIALS_PLAIN));
            return Ok(Self { role: Role::PlainDialler, received: Vec::new() });
        };
        let mut state = start(key, true)?;
        write(DIALS_KEYED, &mut state, output)?;
        Ok(Self { role: Role::KeyedDialler(*key, Box::new(state)), received: Vec::new() })
    }

    /// Takes its own bytes from `input`, and returns whether it has all of them.
    pub(super) fn read(
        &mut self,
        input: &mut &[u8],
        keys: &[Key],
        output: &mut Vec<u8>,
    ) -> Result<bool, Fault> {
        let is_keyed = !keys.is_empty();
        let has_preamble = fill(&mut self.received, PREAMBLE_BYTES, input);
        if let Err(fault) = self.check_preamble(is_keyed) {
            if matches!(self.role, Role::Listener) {
                output.extend(preamble(if is_keyed { ANSWERS_KEYED } else { ANSWERS_PLAIN }));
            }
            return Err(fault);
        }
        Ok(has_preamble && (!is_keyed || fill(&mut self.received, KEYED_BYTES, input)))
    }

    /// Checks as much as has come.
    fn check_preamble(&self, is_keyed: bool) -> Result<(), Fault> {
        if self.received.iter().zip(MAGIC).any(|(got, expected)| got != expected) {
            return Err(Fault::NotDirectory);
        }
        let Some(&[version, mode]) = self.received.get(MAGIC.len()..PREAMBLE_BYTES) else {
            return Ok(());
        };
        if version != VERSION {
            return Err(Fault::Version(version));
        }
        let other_is_keyed = match (matches!(self.role, Role::Listener), mode) {
            (true, DIALS_PLAIN) | (false, ANSWERS_PLAIN) => false,
            (true, DIALS_KEYED) | (false, ANSWERS_KEYED) => true,
            (false, REFUSES_KEY) => return Err(Fault::KeyRefused),
            _ => return Err(Fault::NotDirectory),
        };
        match (is_keyed, other_is_keyed) {
            (false, true) => Err(Fault::NoKeyHere),
            (true, false) => Err(Fault::NoKeyThere),
            _ => Ok(()),
        }
    }

    /// Answers what [`read`](Self::read) has gathered.
    pub(super) fn finish(self, keys: &[Key], output: &mut Vec<u8>) -> Result<Agreement, Fault> {
        let message = &self.received[PREAMBLE_BYTES..];
        match self.role {
            Role::PlainDialler => Ok(Agreement::Plain),
            Role::KeyedDialler(key, mut state) => {
                state.read_message(message, &mut []).map_err(|_| Fault::Forged)?;
                let mut records = Records::new(state.into_transport_mode().map_err(failure)?);
                records.seal(&[], output)?;
                Ok(Agreement::Proven(key, records))
            }
            Role::Listener if keys.is_empty() => {
                output.extend(preamble(ANSWERS_PLAIN));
                Ok(Agreement::Plain)
            }
            Role::Listener => {
                // A wrong key costs a few hashes, and no work on the curve.
                for key in keys {
                    let mut state = start(key, false)?;
                    if state.read_message(message, &mut []).is_ok() {
                        write(ANSWERS_KEYED, &mut state, output)?;
                        let transport = state.into_transport_mode().map_err(failure)?;
                        return Ok(Agreement::Claimed(*key, Records::new(transport)));
                    }
                }
                output.extend(preamble(REFUSES_KEY));
                Err(Fault::UnknownKey)
            }
        }
    }

    pub(super) fn key(&self) -> Option<&Key> {
        match &self.role {
            Role::KeyedDialler(key, _) => Some(key),
            Role::Listener | Role::PlainDialler => None,
        }
    }
}

fn preamble(mode: u8) -> impl Iterator<Item = u8> {
    MAGIC.iter().copied().chain([VERSION, mode])
}

fn start(key: &Key, is_dialler: bool) -> Result<HandshakeState, Fault> {
    let prologue = Vec::from_iter(preamble(DIALS_KEYED).chain(preamble(ANSWERS_KEYED)));
    let builder = noise::builder(key, &prologue).map_err(failure)?;
    if is_dialler { builder.build_initiator() } else { builder.build_responder() }.map_err(failure)
}

fn write(mode: u8, state: &mut HandshakeState, output: &mut Vec<u8>) -> Result<(), Fault> {
    let mut message = [0; noise::MESSAGE_BYTES];
    state.write_message(&[], &mut message).map_err(failure)?;
    output.extend(preamble(mode).chain(message));
    Ok(())
}

pub(super) fn failure(error: snow::Error) -> Fault {
    Fault::Io(io::Error::other(format!("cannot encrypt: {error}")))
}

/// Moves bytes from `input` until `buffer` has `length`, and returns whether it does.
pub(super) fn fill(buffer: &mut Vec<u8>, length: usize, input: &mut &[u8]) -> bool {
    let (taken, rest) = input.split_at(length.saturating_sub(buffer.len()).min(input.len()));
    buffer.extend_from_slice(taken);
    *input = rest;
    buffer.len() >= length
}
