//! Seals frames, and lets each authentic one through at most once.
//!
//! Each run of a guard is a *session* with a random id, and so with a cipher of its own. Its frames
//! are counted, and a recipient keeps a window of the counters that it has seen. That leaves the
//! frames from before the recipient started. So it takes nothing from a session until that has
//! sent a *proof*: a frame that quotes the recipient's own session, and a counter of its last few
//! seconds. The window starts behind the proof. A frame of an unproven session is answered with a
//! proof that asks for one back, so two frames introduce two stations.
//!
//! A frame that the recipient missed is not in its window. So frames also carry their sender's
//! clock, which the proof has tied to the recipient's, and are refused once they are seconds old.
//!
//! A copy of a running virtual machine shares its session and its counter. So each batch also gets
//! a random salt in its nonces, drawn when its frames are already written: copies that were made
//! after the draw seal the same bytes.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};
use std::io;
use std::time::{Duration, Instant};

use xamp_lse::{Reader, Time};

use super::cipher::{Cipher, Key};
use super::header::{HEADER_BYTES, Header, Kind, SEAL_BYTES, is_sealed};
use super::keyring::{Keyring, ids_of};
use super::session::{DOUBTFUL_TICKS, OLDEST_TICKS, Session, tick_of};
use crate::complaints::{Cause, Complaints, Source};
use crate::window::Window;
use crate::{Address, LinkReport};

/// Twice the most stations, on two paths each.
const MAX_SESSIONS: usize = 512;
const MAX_WAITING_PROOFS: usize = 256;
/// A proof may quote a counter from between one and two of these ago.
const FRESH_FOR: Duration = Duration::from_secs(2);
/// The least time between two requests for one session's proof from one source.
const ASKING_GAP: Duration = Duration::from_millis(10);
const ASKING_SLOTS: usize = 64;

pub(super) type Proof = [u8; 17];

xamp_lse::counters! {
    pub(crate) struct KeyCounters {
        key_frames_plain,
        key_frames_wrong_key,
        key_frames_forged,
        key_frames_replayed,
        key_frames_late,
        key_frames_unproven,
        key_sessions_proven,
        key_changes,
    }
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
    /// Hashes of the sessions and sources that were asked for a proof, and when.
    /// A slot's new tenant ousts the old.
    asked: [Option<(u64, Time)>; ASKING_SLOTS],
    hasher: RandomState,
    proofs: VecDeque<(S, Proof)>,
    now: Time,
    #[cfg(test)]
    pub(super) fixed_time: Option<Time>,
    /// The end of the latest long gap between frames.
    resumed_at: Time,
    complaints: Complaints,
    pub(crate) counters: KeyCounters,
}

impl<S: Copy + Hash + Into<Source>> Guard<S> {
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
            hasher: RandomState::new(),
            proofs: VecDeque::new(),
            now: Time::ZERO,
            #[cfg(test)]
            fixed_time: Some(Time::ZERO),
            resumed_at: Time::ZERO,
            complaints: Complaints::default(),
            counters: KeyCounters::default(),
        })
    }

    /// Call it once a batch's frames are written, and before they are sealed.
    pub(super) fn draw_salt(&mut self) {
        // The clock tells copies apart whose kernels were not told that they are copies. The
        // kernel has given random bytes before, and without any the counter still does not repeat.
        let moment = self.started.elapsed().as_nanos() as u64;
        self.read_clock();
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
        let (key_id, kind, tick) = (key.id, kind as u8, tick_of(self.now));
        let header = Header { key_id, kind, length: length as u16, session, counter, salt, tick };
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
        let Authentic { header, text, mut new_cipher } = match self.authenticate(sender, frame) {
            Ok(authentic) => authentic,
            Err(cause) => {
                self.refuse(source, cause);
                return None;
            }
        };
        if header.session == self.session {
            return None;
        }
        self.read_clock();
        let lead = Session::lead_of(header, self.now);
        let mut age = None;
        if let Some(session) = self.sessions.get_mut(&header.session) {
            let ticks = *age.insert(session.lead - lead);
            if !session.seen.admit(header.counter) {
                self.counters.key_frames_replayed += 1;
                // A network's own duplicates are not that old, unless they have waited here.
                if ticks > OLDEST_TICKS && self.now >= self.resumed_at + FRESH_FOR {
                    self.complaints.note(source, Cause::Replayed);
                }
                return None;
            }
            (session.lead, session.heard_at) = (session.lead.max(lead), self.counter);
            new_cipher.take().into_iter().for_each(|cipher| session.cipher = cipher);
        }
        if header.kind == Kind::Proof as u8 {
            self.take_proof(source, header, new_cipher, text);
            return None;
        }
        if age.is_none_or(|ticks| ticks > DOUBTFUL_TICKS) {
            self.ask_for_proof(source, header);
        }
        *match age {
            Some(..=OLDEST_TICKS) => return Some(text),
            Some(_) => &mut self.counters.key_frames_late,
            None => &mut self.counters.key_frames_unproven,
        } += 1;
        None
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

    /// `cipher` is that of a session that is not yet known.
    fn take_proof(&mut self, source: S, header: Header, cipher: Option<Cipher>, proof: &[u8]) {
        let Some((quoted, wants_one)) = self.read_proof(proof) else {
            self.counters.key_frames_unproven += 1;
            return;
        };
        if quoted < self.fresh_from[0] {
            return self.ask_for_proof(source, header);
        }
        let lead = Session::lead_of(header, self.now);
        if let Some(cipher) = cipher {
            self.make_room();
            let (seen, heard_at) = (Window::after(header.counter), self.counter);
            self.sessions.insert(header.session, Session { cipher, seen, lead, heard_at }.into());
            self.counters.key_sessions_proven += 1;
        } else if let Some(session) = self.sessions.get_mut(&header.session) {
            session.lead = lead;
        }
        if wants_one {
            self.prove(source, header, false);
        }
    }

    fn make_room(&mut self) {
        let stalest = self.sessions.iter().map(|(id, session)| (session.heard_at, *id)).min();
        if let Some((heard_at, id)) = stalest.filter(|_| self.sessions.len() == MAX_SESSIONS) {
            self.sessions.remove(&id);
            // Or a replay of its proof could open its window again.
            self.fresh_from = self.fresh_from.map(|counter| counter.max(heard_at));
        }
    }

    fn ask_for_proof(&mut self, source: S, header: Header) {
        // By source too, so that copies from elsewhere cannot use up the true sender's turns.
        let (hash, now) = (self.hasher.hash_one((header.session, source)), self.now);
        let slot = &mut self.asked[hash as usize % ASKING_SLOTS];
        if slot.is_none_or(|(tenant, at)| tenant != hash || now >= at + ASKING_GAP) {
            *slot = Some((hash, now));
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

    /// A turn's time would not do: the process may have been paused since it was read.
    fn read_clock(&mut self) {
        let now = Time::ZERO + self.started.elapsed();
        #[cfg(test)]
        let now = self.fixed_time.unwrap_or(now);
        if now >= std::mem::replace(&mut self.now, now) + FRESH_FOR {
            self.resumed_at = now;
        }
        if now >= self.freshened_at + FRESH_FOR {
            let is_overdue = now >= self.freshened_at + 2 * FRESH_FOR;
            let older = if is_overdue { self.counter } else { self.fresh_from[1] };
            (self.fresh_from, self.freshened_at) = ([older, self.counter], now);
        }
    }

    /// It needs no turn of its own: any that comes will do.
    pub(crate) fn maintain(&mut self, now: Time) {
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

    /// Takes away all chance.
    #[cfg(test)]
    pub(super) fn fix(&mut self, session: u64, counter: u64, salt: u64) {
        (self.session, self.counter, self.salt) = (session, counter, salt);
        self.cipher = self.keys[0].cipher(session, counter);
        self.fixed_time = Some(Time::ZERO + Duration::from_secs(30));
        self.read_clock();
    }

    #[cfg(test)]
    pub(super) fn impersonate(&mut self, other: &Self, counter: u64) {
        (self.session, self.counter) = (other.session, counter);
        self.cipher = self.keys[0].cipher(self.session, counter);
    }
}
