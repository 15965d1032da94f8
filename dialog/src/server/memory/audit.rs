//! Measuring what each client holds.
//!
//! Local members share a message's memory. So a group costs what its slowest member has not read,
//! and that is split among its members by how far each is behind. Likewise a large payload is split
//! among the outputs that are writing it, and a long text of the directory among those that hold it.

use std::collections::HashMap;
use std::time::Instant;

use xamp::MemberId;
use xamp::internal::Holding;

use crate::server::connection::Connection;
use crate::server::host::Host;
use crate::server::quota::{Tally, User};

/// Something that can be taken from a client. A serial tells apart the connections of one slot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::server) enum Holder {
    /// A large request that is incomplete, or has to wait.
    Input {
        serial: u64,
        request: u64,
    },
    Unread(MemberId),
    Output {
        serial: u64,
    },
}

pub(in crate::server) struct Claim {
    pub(super) holder: Holder,
    pub(super) slot: usize,
    pub(super) user: User,
    pub(super) bytes: usize,
    /// It changes when the client reads. It is constant where that does not help.
    pub(super) progress: u64,
}

/// Replaces the estimate by what is held now, and returns the part that could be taken back.
pub(in crate::server) fn audit(host: &mut Host, connections: &[Option<Connection>]) -> Vec<Claim> {
    let holdings = host.station.holdings();
    let owner = |member| {
        let &(slot, _) = host.owners.get(&member)?;
        Some((slot, connections[slot].as_ref()?))
    };
    let mut claims = buffer_claims(connections);
    claims.extend(unread_claims(&holdings, owner));

    let (mut used, mut queued, mut orphans) = (Tally::default(), Tally::default(), HashMap::new());
    for &Holding { member, queued_bytes, .. } in &holdings {
        let orphan = host.memory.orphans.get(&member).copied();
        orphans.extend(orphan.map(|user| (member, user)));
        if let Some(user) = orphan.or_else(|| Some(owner(member)?.1.session.user)) {
            used.add(user, queued_bytes);
            queued.add(user, queued_bytes);
        }
    }
    claims.iter().for_each(|claim| used.add(claim.user, claim.bytes));

    let memory = &mut host.memory;
    (memory.quota.used, memory.queued, memory.orphans) = (used, queued, orphans);
    (memory.audited_at, memory.unaudited_bytes) = (Instant::now(), 0);
    claims
}

fn buffer_claims(connections: &[Option<Connection>]) -> Vec<Claim> {
    let open =
        || connections.iter().enumerate().filter_map(|(slot, it)| Some((slot, it.as_ref()?)));
    // They are held on to, since the directory's thread may drop its own hold meanwhile.
    let texts = Vec::from_iter(open().map(|(_, it)| Vec::from_iter(it.session.directory_texts())));
    let messages = open().filter_map(|(_, it)| it.session.output.large_message());
    let mut holders = HashMap::<_, usize>::new();
    for payload in messages.chain(texts.iter().flatten().map(|it| it.text.as_bytes())) {
        *holders.entry(payload.as_ptr()).or_default() += 1;
    }
    let part = |payload: &[u8]| payload.len() / holders[&payload.as_ptr()];
    let mut claims = Vec::new();
    for ((slot, connection @ Connection { session, .. }), texts) in open().zip(&texts) {
        let (serial, user, request) = (session.id.serial, session.user, session.next_request());
        let large_bytes = session.output.large_message().map_or(0, part);
        let of_others = texts.iter().map(|it| it.text.len() - part(it.text.as_bytes()));
        let directory_bytes = session.directory_bytes() - of_others.sum::<usize>();
        for (holder, bytes, progress) in [
            (Holder::Input { serial, request }, connection.large_input_bytes(), 0),
            (
                Holder::Output { serial },
                session.output.gathered_bytes() + large_bytes + directory_bytes,
                connection.writes,
            ),
        ] {
            claims.extend((bytes > 0).then_some(Claim { holder, slot, user, bytes, progress }));
        }
    }
    claims
}

fn unread_claims<'a>(
    holdings: &[Holding],
    owner: impl Fn(MemberId) -> Option<(usize, &'a Connection)>,
) -> Vec<Claim> {
    let behind = || holdings.iter().filter(|it| it.unread_bytes > 0 && it.group.is_some());
    let mut groups = HashMap::<_, (u128, u128)>::new();
    for holding in behind() {
        let (most, sum) = groups.entry(holding.group).or_default();
        *most = (holding.unread_bytes as u128).max(*most);
        *sum += holding.unread_bytes as u128;
    }
    let claim = |holding: &Holding| {
        let ((slot, reader), (most, sum)) = (owner(holding.member)?, groups[&holding.group]);
        let bytes = (most * holding.unread_bytes as u128 / sum) as usize;
        let (user, progress) = (reader.session.user, reader.writes);
        Some(Claim { holder: Holder::Unread(holding.member), slot, user, bytes, progress })
    };
    behind().filter_map(claim).collect()
}
