xamp_lse::counters! {
    /// Every drop, retry and stall of the engine. `docs/counters.md` explains them to operators.
    pub(crate) struct Counters {
        frames_received,
        frames_sent,
        frames_malformed,
        frames_damaged,
        frames_encrypted,
        frames_of_other_versions,
        frames_of_other_clusters,
        frames_of_other_views,
        frames_not_selected,
        frames_duplicated,
        frames_early,
        frames_past_window,
        frames_oversized,
        frames_retransmitted,
        frames_refused,
        gaps_requested,
        decisions_requested,
        retry_timeouts,
        retries_exhausted,
        credit_stalls,
        messages_sent,
        messages_delivered,
        messages_rejected,
        messages_not_primary,
        messages_unknown,
        messages_without_recipients,
        messages_busy,
        messages_late,
        messages_orphaned,
        casts_dropped,
        casts_finished,
        outside_offers,
        outside_inquiries,
        outside_relayed,
        snapshots_given,
        snapshots_received,
        snapshots_stalled,
        snapshot_bytes_received,
        snapshot_slices_dropped,
        snapshot_notes_stale,
        control_errors,
        group_views,
        members_removed,
        members_expelled,
        log_lines_dropped,
    }
}

xamp_lse::counters! {
    /// One group's traffic at this station.
    pub(crate) struct GroupCounters {
        messages_sent,
        bytes_sent,
        messages_delivered,
        bytes_delivered,
        frames_retransmitted,
        credit_stalls,
        round_trips,
        round_trips_ns,
    }
}

impl GroupCounters {
    pub(crate) fn add(&mut self, other: &Self) {
        self.messages_sent += other.messages_sent;
        self.bytes_sent += other.bytes_sent;
        self.messages_delivered += other.messages_delivered;
        self.bytes_delivered += other.bytes_delivered;
        self.frames_retransmitted += other.frames_retransmitted;
        self.credit_stalls += other.credit_stalls;
        self.round_trips += other.round_trips;
        self.round_trips_ns += other.round_trips_ns;
    }

    pub(crate) fn note_round_trip(&mut self, measured: std::time::Duration) {
        self.round_trips += 1;
        self.round_trips_ns += measured.as_nanos() as u64;
    }
}
