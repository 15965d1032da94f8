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

/// Adds each of `more` to the counter of its name, or else to the list.
pub(crate) fn add(
    counters: &mut Vec<(&'static str, u64)>,
    more: impl IntoIterator<Item = (&'static str, u64)>,
) {
    for (name, value) in more {
        match counters.iter_mut().find(|it| it.0 == name) {
            Some(counter) => counter.1 += value,
            None => counters.push((name, value)),
        }
    }
}
