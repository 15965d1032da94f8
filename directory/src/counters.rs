xamp_lse::counters! {
    /// What a node has seen.
    pub(crate) struct Counters {
        /// Messages that were sent, of any kind.
        directory_messages_sent,
        /// Messages that arrived, of any kind.
        directory_messages_received,
        /// Messages about a group that went to the parent, or from a station to its server.
        directory_group_messages_up,
        /// Messages that could not be read, or had no place on their link. Each ends the link.
        directory_messages_bad,
        /// Messages of a later release, which were passed over.
        directory_messages_unknown,
        /// Attempts to connect.
        directory_dials,
        /// Links that were closed for their silence.
        directory_links_silent,
        /// Links that were turned away.
        directory_links_refused,
        /// Times that no server above answered for the whole of the grace.
        directory_cut_offs,
        /// Views of the ring that were installed.
        directory_ring_changes,
        /// Agree and commit tokens that were sent.
        directory_ring_tokens,
        /// Stations that stayed away for the whole of the grace.
        directory_stations_lost,
        /// Child domains that did.
        directory_domains_lost,
        /// Members that the domain had no room for.
        directory_members_refused,
        /// Resolves that a child, or a program, asked for.
        directory_resolves,
        /// Rounds in which those were answered together.
        directory_rounds,
        /// Rounds that a station started again, as a member joined while its watch began.
        directory_rounds_repeated,
        /// Answers that were too large.
        directory_answers_too_large,
        /// Proposals for agreed groups that were made here.
        directory_proposals,
        /// Those of them that every station accepted.
        directory_proposals_committed,
        /// Those that were given up, as a station had moved on.
        directory_proposals_refused,
        /// Notices that were not read in time.
        directory_notices_dropped,
    }
}

/// Those that a station never counts.
pub(crate) const OF_SERVERS: [&str; 6] = [
    "directory_links_refused",
    "directory_ring_changes",
    "directory_ring_tokens",
    "directory_stations_lost",
    "directory_domains_lost",
    "directory_members_refused",
];
