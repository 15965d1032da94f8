use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use xamp::{MemberId, Station, StationView};

use super::directory::Bridge;
use super::limits::Limits;
use super::membership::Place;
use super::memory::Memory;
use super::quota::{Quota, User};

xamp_lse::counters! {
    /// What the socket has seen.
    pub(super) struct Counters {
        /// Connections that were taken.
        socket_connections_accepted,
        /// Clients that were turned away.
        socket_connections_refused,
        /// Times that the system could not hand over a connection.
        socket_accept_failures,
        /// Requests, good or bad, and lines in device mode.
        socket_requests,
        /// Requests that were answered with `ERR`, whether or not the client was still there.
        socket_errors,
        /// Connections that were ended because their input could no longer be understood.
        socket_framing_errors,
        /// Times that reading paused for a sender that outran its group.
        socket_send_stalls,
        /// Requests that were refused as `busy`, so that their connection could be read on.
        socket_requests_busy,
        /// Members, outsiders and watches that were refused at the limit on members.
        socket_members_refused,
        /// Sends that were refused because the buffers were full.
        socket_memory_sends_refused,
        /// Large sends that were refused to free the buffer in which they had long been.
        socket_memory_sends_evicted,
        /// Members that were removed to free what they had not read.
        socket_memory_members_removed,
        /// Connections that were closed to free their unread output.
        socket_memory_connections_closed,
        /// Times that a client's socket had no room for what it is owed.
        socket_write_stalls,
        /// Messages whose line feeds were escaped for a reader in device mode.
        socket_messages_escaped,
        /// Frames that a capture had no room for.
        socket_capture_drops,
    }
}

/// What all connections share.
pub(super) struct Host {
    pub(super) station: Station,
    pub(super) directory: Option<Bridge>,
    /// Each member's connection, by slot, and its place there.
    pub(super) owners: HashMap<MemberId, (usize, Place)>,
    /// The station view as of the last turn.
    pub(super) station_view: Option<StationView>,
    pub(super) counters: Counters,
    pub(super) program_counters: Vec<(&'static str, Arc<AtomicU64>)>,
    pub(super) connections: Quota,
    pub(super) members: Quota,
    pub(super) memory: Memory,
    /// The connection whose order the station is carrying out. It stays open until that ends.
    pub(super) ordering_slot: Option<usize>,
    /// The connections that capture frames. The station's tap is on while there are any.
    pub(super) capturing_slots: Vec<usize>,
    pub(super) stopping: bool,
}

impl Host {
    pub(super) fn new(
        station: Station,
        limits: Limits,
        program_counters: Vec<(&'static str, Arc<AtomicU64>)>,
        directory: Option<Bridge>,
    ) -> Self {
        Self {
            station,
            directory,
            owners: HashMap::new(),
            station_view: None,
            counters: Counters::default(),
            program_counters,
            connections: Quota::new(limits.connections),
            members: Quota::new(limits.members),
            memory: Memory::new(limits.buffered_bytes),
            ordering_slot: None,
            capturing_slots: Vec::new(),
            stopping: false,
        }
    }

    /// Parts a member from its connection. What it has queued still counts against the user.
    pub(super) fn disown(&mut self, member: MemberId, user: User) {
        self.owners.remove(&member);
        self.members.used.remove(user, 1);
        self.memory.note_orphan(member, user);
    }
}
