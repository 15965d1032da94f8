//! Seals frames, and lets each authentic one through at most once.
//!
//! Each run of a guard is a *session* with a random id, and so with a cipher of its own. Its frames
//! are counted, and a recipient keeps a window of the counters that it has seen. That leaves the
//! frames from before the recipient started. So it takes nothing from a session until that has
//! sent a *proof*: a frame that quotes the recipient's own session, and a counter of its last few
//! seconds. The window starts behind the proof. A frame of an unproven session is answered with a
//! proof that asks for one back, so two frames introduce two stations.
//!
//! A copy of a running virtual machine shares its session and its counter. So each batch also gets
//! a random salt in its nonces, drawn when its frames are already written: copies that were made
//! after the draw seal the same bytes.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use xamp_lse::{Reader, Time};

use super::cipher::{Cipher, Key};
use super::header::{HEADER_BYTES, Header, Kind, SEAL_BYTES, is_sealed};
use super::keyring::{Keyring, ids_of};
use crate::complaints::{Cause, Complaints, Source};
use crate::window::Window;
use crate::{Address, LinkReport};

/// Twice the most stations, on two paths each.
const MAX_SESSIONS: usize = 512;
const MAX_WAITING_PROOFS: usize = 256;
/// A proof may quote a counter from between one and two of these ago.
const FRESH_FOR: Duration = Duration::from_secs(2);
/// The least time between two requests for one session's proof.
const ASKING_GAP: Duration = Duration::from_millis(10);
const ASKING_SLOTS: usize = 64;

pub(super) type Proof = [u8; 17];

xamp_lse::counters! {
    pub(crate) struct KeyCounters {
        key_frames_plain,
        key_frames_wrong_key,
        key_frames_forged,
        key_frames_replayed,
        key_frames_unproven,
        key_sessions_proven,
        key_changes,
    }
}

struct Session {
    cipher: Cipher,
    seen: Window,
    heard_at: Time,
}

struct Authentic<'a> {
    header: Header,
    text: &'a [u8],
    /// The cipher, unless its session had it already.
    new_cipher: Option<Cipher>,
}

/// `S` is where a frame comes from, and a proof goes to.
pub(crate) struct Guard<S> {
    keyring: Keyring,
    edition: u64,
    keys: Vec<Key>,
    session: u64,
    /// That of the next frame.
    counter: u64,
    cipher: Cipher,
    salt: u64,
    started: Instant,
    /// The least counter that a proof may quote, and the next such.
    fresh_from: [u64; 2],
    freshened_at: Time,
    sessions: BTreeMap<u64, Box<Session>>,
    /// Sessions that were asked for a proof, and when. A slot's new tenant ousts the old.
    asked: [Option<(u64, Time)>; ASKING_SLOTS],
    proofs: VecDeque<(S, Proof)>,
    now: Time,
    complaints: Complaints,
    pub(crate) counters: KeyCounters,
}

impl<S: Copy + Into<Source>> Guard<S> {
    pub(crate) fn new(keyring: Keyring) -> io::Result<Self> {
        let (session, mut edition) = (getrandom::u64()?, 0);
        let keys = keyring.newer_than(&mut edition).expect("the first edition is 1");
        Ok(Self {
            cipher: keys[0].cipher(session, 0),
            keyring,
            edition,
            keys,
            session,
            counter: 0,
            salt: 0,
            started: Instant::now(),
            fresh_from: [0; 2],
            freshened_at: Time::ZERO,
            sessions: BTreeMap::new(),
            asked: [None; _],
            proofs: VecDeque::new(),
            now: Time::ZERO,
            complaints: Complaints::default(),
            counters: KeyCounters::default(),
        })
    }

    /// Call it once a batch's frames are written, and before they are sealed.
    pub(super) fn draw_salt(&mut self) {
        // The clock tells copies apart whose kernels were not told that they are copies. The
        // kernel has given random bytes before, and without any the counter still does not repeat.
        let moment = self.started.elapsed().as_nanos() as u64;
        self.salt = getrandom::u64().unwrap_or(self.salt) ^ moment;
    }

    /// Encrypts a frame that has room for the header before it and for the tag behind it. It opens
    /// only if it arrives with the same `sender`.
    pub(super) fn seal(&mut self, kind: Kind, sender: Address, frame: &mut [u8]) {
        let Self { session, counter, salt, .. } = *self;
        let (key, length) = (&self.keys[0], frame.len() - SEAL_BYTES);
        if !self.cipher.fits(key.id, counter) {
            self.cipher = key.cipher(session, counter);
        }
        self.counter += 1;
        let (key_id, kind) = (key.id, kind as u8);
        let header = Header { key_id, kind, length: length as u16, session, counter, salt };
        let (front, rest) = frame.split_at_mut(HEADER_BYTES);
        let (text, tag) = rest.split_at_mut(length);
        front.copy_from_slice(&header.to_bytes());
        tag.copy_from_slice(self.cipher.seal(header, sender, text).as_ref());
    }

    /// Decrypts in place, and returns the content if it is authentic, new, and not the guard's own.
    pub(crate) fn open<'a>(
        &mut self,
        source: S,
        sender: Address,
        frame: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        let Authentic { header, text, new_cipher } = match self.authenticate(sender, frame) {
            Ok(authentic) => authentic,
            Err(cause) => {
                self.refuse(source, cause);
                return None;
            }
        };
        if header.session == self.session {
            return None;
        }
        let is_proof = header.kind == Kind::Proof as u8;
        let Some(session) = self.sessions.get_mut(&header.session) else {
            match new_cipher {
                Some(cipher) if is_proof => self.take_first_proof(source, header, cipher, text),
                _ => self.ask_for_proof(source, header),
            }
            return None;
        };
        if !session.seen.admit(header.counter) {
            self.counters.key_frames_replayed += 1;
            return None;
        }
        session.heard_at = self.now;
        if let Some(cipher) = new_cipher {
            session.cipher = cipher;
        }
        if is_proof && self.read_proof(text).is_some_and(|(_, wants_one)| wants_one) {
            self.prove(source, header, false);
        }
        (!is_proof).then_some(text)
    }

    /// Allocates nothing.
    fn authenticate<'a>(
        &self,
        sender: Address,
        frame: &'a mut [u8],
    ) -> Result<Authentic<'a>, Option<Cause>> {
        if !is_sealed(frame) {
            return Err(matches!(frame, [b'x', b'A' | b'U', ..]).then_some(Cause::HasNoKey));
        }
        let (header, rest) = frame.split_first_chunk_mut().ok_or(Cause::Forged)?;
        let header @ Header { key_id, session, counter, .. } = Header::from_bytes(header);
        let key = self.keys.iter().find(|key| key.id == key_id).ok_or(Cause::WrongKey)?;
        let (text, rest) = rest.split_at_mut_checked(header.length.into()).ok_or(Cause::Forged)?;
        let tag = *rest.first_chunk().ok_or(Cause::Forged)?;
        let mut derived = None;
        let cipher = match self.sessions.get(&session) {
            Some(known) if known.cipher.fits(key_id, counter) => &known.cipher,
            _ => &*derived.insert(key.cipher(session, counter)),
        };
        match cipher.open(header, sender, text, tag) {
            true => Ok(Authentic { header, text, new_cipher: derived }),
            false => Err(Some(Cause::Forged)),
        }
    }

    fn refuse(&mut self, source: S, cause: Option<Cause>) {
        *match cause {
            Some(Cause::WrongKey) => &mut self.counters.key_frames_wrong_key,
            Some(Cause::Forged) => &mut self.counters.key_frames_forged,
            _ => &mut self.counters.key_frames_plain,
        } += 1;
        cause.into_iter().for_each(|cause| self.complaints.note(source, cause));
    }

    /// The counter that a proof for this guard quotes, and whether it asks for one back.
    fn read_proof(&self, proof: &[u8]) -> Option<(u64, bool)> {
        let mut reader = Reader::new(proof);
        reader.u64().ok().filter(|&session| session == self.session)?;
        reader.u64().ok().zip(reader.flag().ok())
    }

    fn take_first_proof(&mut self, source: S, header: Header, cipher: Cipher, proof: &[u8]) {
        let Some((quoted, wants_one)) = self.read_proof(proof) else {
            self.counters.key_frames_unproven += 1;
            return;
        };
        if quoted < self.fresh_from[0] {
            return self.ask_for_proof(source, header);
        }
        if self.sessions.len() == MAX_SESSIONS {
            let stalest = self.sessions.iter().min_by_key(|it| it.1.heard_at).map(|it| *it.0);
            stalest.and_then(|session| self.sessions.remove(&session));
            // Or a replay of its proof could open its window again.
            self.fresh_from = [self.counter; 2];
        }
        let session = Session { cipher, seen: Window::after(header.counter), heard_at: self.now };
        self.sessions.insert(header.session, session.into());
        self.counters.key_sessions_proven += 1;
        if wants_one {
            self.prove(source, header, false);
        }
    }

    fn ask_for_proof(&mut self, source: S, header: Header) {
        self.counters.key_frames_unproven += 1;
        let (slot, now) = (&mut self.asked[header.session as usize % ASKING_SLOTS], self.now);
        if slot.is_none_or(|(session, at)| session != header.session || now >= at + ASKING_GAP) {
            *slot = Some((header.session, now));
            self.prove(source, header, true);
        }
    }

    fn prove(&mut self, to: S, quoted: Header, wants_one: bool) {
        let mut proof = [wants_one.into(); _];
        proof[..8].copy_from_slice(&quoted.session.to_le_bytes());
        proof[8..16].copy_from_slice(&quoted.counter.to_le_bytes());
        if self.proofs.len() < MAX_WAITING_PROOFS {
            self.proofs.push_back((to, proof));
        }
    }

    /// The next proof to seal and send.
    pub(crate) fn poll_proof(&mut self) -> Option<(S, Proof)> {
        self.proofs.pop_front()
    }

    /// It needs no turn of its own: any that comes will do.
    pub(crate) fn maintain(&mut self, now: Time) {
        self.now = now;
        if now >= self.freshened_at + FRESH_FOR {
            (self.fresh_from, self.freshened_at) = ([self.fresh_from[1], self.counter], now);
        }
        if let Some(keys) = self.keyring.newer_than(&mut self.edition) {
            self.keys = keys;
            self.counters.key_changes += 1;
        }
        self.complaints.review(now);
    }

    pub(crate) fn report(&self, report: &mut LinkReport) {
        report.keys = ids_of(&self.keys);
        report.troubles.extend(self.complaints.troubles());
    }

    #[cfg(test)]
    pub(super) fn impersonate(&mut self, other: &Self, counter: u64) {
        (self.session, self.counter) = (other.session, counter);
        self.cipher = self.keys[0].cipher(self.session, counter);
    }
}
