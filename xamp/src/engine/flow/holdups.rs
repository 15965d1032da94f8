//! Whom the view's senders are waiting for. It is worked out only for the status.

use xamp_abstract_net::Mask;

use super::Flow;

impl Flow {
    /// The other sites that have all that some sender has sent, and let it send no more.
    pub(crate) fn withholders(&self) -> Mask {
        let mut sites = self.cast_refusers();
        // Until all hold a stream, its credit may only be waiting for a third site.
        for (origin, stream) in self.streams.iter().enumerate() {
            if stream.stable == stream.held() {
                sites |= if origin == self.me { self.spent_credit() } else { stream.withholders };
            }
        }
        sites & self.others
    }

    fn spent_credit(&self) -> Mask {
        let held = self.streams[self.me].held();
        self.awaited_credit.iter().filter(|&site| self.limits[site].ordinary <= held).collect()
    }

    /// The sites that have let this station's timer run out without responding.
    pub(crate) fn laggards(&self) -> Mask {
        let own = &self.streams[self.me];
        let is_overdue = own.stable < own.held() && own.retry.has_fired();
        self.others.iter().filter(|&site| is_overdue && own.holders[site] == own.stable).collect()
    }
}
