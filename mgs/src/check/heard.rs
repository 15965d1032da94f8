//! What a check has had from one station.

use xamp_abstract_net::Address;
use xamp_lse::Time;

use crate::hello::Hello;
use crate::reception::Reception;

const HELLOS_TO_JUDGE_LOSS: u32 = 10;
const HOPELESS_LOSS_PERCENT: u32 = 70;

#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub(crate) hello: Hello,
    pub(crate) address: Address,
    /// When it was last heard.
    pub(super) at: Time,
    pub(super) reception: Reception,
    /// In percent. It is measured once in an attempt, so that all come to judge by the same marks.
    pub(super) loss: Option<u32>,
}

impl Heard {
    /// It waits for a hello from the end of the time measured, or a last gap would go unseen.
    pub(super) fn measure(&mut self) {
        if self.hello.has_measured && self.reception.span() >= HELLOS_TO_JUDGE_LOSS {
            self.loss.get_or_insert_with(|| self.reception.lost_percent(|_| true));
        }
    }

    /// It loses too much to be waited for.
    pub(super) fn is_hopeless(&self) -> bool {
        self.loss >= Some(HOPELESS_LOSS_PERCENT)
    }

    pub(super) fn loses(&self, percent: u32) -> bool {
        self.loss.unwrap_or_else(|| self.reception.lost_percent(|_| true)) >= percent
    }
}
