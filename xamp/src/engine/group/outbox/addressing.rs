//! Turns the names of a send into indexes, a selective address and a quorum of the present view.

use super::Queued;
use crate::engine::flow::Quorum;
use crate::engine::record::Extras;
use crate::engine::roster::Roster;
use crate::{Failure, MemberName, SendOptions};

/// The indexes of those of the sorted `names` that are in the view.
fn indexes(names: &[MemberName], roster: &Roster) -> Vec<usize> {
    let is_named = |&index: &usize| names.binary_search(&roster.members[index].name).is_ok();
    (0..roster.members.len()).filter(is_named).collect()
}

/// A member that a send names, and that is not in the view.
pub(in crate::engine) fn find_stranger<'a>(
    options: &'a SendOptions,
    roster: &Roster,
) -> Option<&'a MemberName> {
    options.names.as_ref()?;
    let lists = [options.recipients(), options.needed()].into_iter().flatten();
    let mut short = lists.filter(|names| indexes(names, roster).len() < names.len()).flatten();
    short.find(|&name| roster.members.iter().all(|it| it.name != *name))
}

/// Replaces `extras` with the message's, and returns its quorum if its quality of service has one.
#[inline]
pub(super) fn resolve(
    queued: &Queued,
    roster: &Roster,
    extras: &mut Vec<u8>,
) -> Result<Option<Quorum>, Failure> {
    let options = &queued.options;
    let recipients = options.recipients().map(|names| indexes(names, roster));
    Extras::write(options.tag, recipients.as_deref(), queued.guest.as_deref(), extras);
    if !options.qos.has_quorum() {
        return Ok(None);
    }
    let needed = options.needed().map(|names| indexes(names, roster));
    let is_short = needed.as_ref().map(Vec::len) < options.needed().map(<[_]>::len);
    let quorum = Quorum::new(roster, recipients.as_deref(), needed.as_deref(), options.acks);
    quorum.filter(|_| !is_short).map(Some).ok_or(Failure::NoQuorum)
}
