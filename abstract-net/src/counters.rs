xamp_lse::counters! {
    /// What every link counts; `docs/links.md` explains each.
    pub(crate) struct LinkCounters {
        link_sent_frames,
        link_sent_bytes,
        link_send_dropped_down,
        link_send_dropped_full,
        link_send_dropped_oversize,
        link_send_dropped_refused,
        link_received_frames,
        link_received_bytes,
        link_receive_dropped_closed,
        link_receive_dropped_full,
        link_receive_dropped_looped,
        link_receive_dropped_other_host,
        link_receive_dropped_truncated,
        link_receive_dropped_unsubscribed,
        link_busy_polls,
        link_outages,
        link_reopenings,
    }
}

impl LinkCounters {
    pub(crate) fn count_sent(&mut self, frame: &[u8]) {
        self.link_sent_frames += 1;
        self.link_sent_bytes += frame.len() as u64;
    }

    pub(crate) fn count_received(&mut self, frame: &[u8]) {
        self.link_received_frames += 1;
        self.link_received_bytes += frame.len() as u64;
    }
}
