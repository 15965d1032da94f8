//! What the layer above and its operators ask for.

use xamp_lse::Time;

use super::Mgs;
use super::phases::Phase;
use crate::hello::Order;
use crate::quorum::NameKey;
use crate::{Quorum, proposal};

impl Mgs {
    /// Has a check made that ends in a view with a new id.
    pub fn check(&mut self, now: Time) {
        self.wants_renewal = true;
        self.take_turn(now);
    }

    /// The same, because traffic is stuck. If a check has just failed to help, this one is thorough.
    pub fn report_stall(&mut self, now: Time) {
        let (awake, lately) = (self.clock.read(now), 4 * self.pace.suspect_after);
        let is_again = self.futile_check_at.is_some_and(|at| awake < at + lately);
        self.check(now);
        if let Phase::Checking(check) = &mut self.phase
            && is_again
        {
            check.make_thorough();
        }
    }

    /// Frees the short address of an absent station. Returns false if there is none of that name.
    pub fn delete(&mut self, now: Time, name: &str) -> bool {
        let absent = self.view.iter().flat_map(|view| view.absent()).any(|(_, it)| it == name);
        let order = Order::Delete(NameKey::of(name));
        if absent && !self.orders.contains(&order) {
            self.orders.push_back(order);
            self.take_turn(now);
        }
        absent
    }

    /// Asks for a new quorum. The next view takes it on, if it is primary under both.
    pub fn set_quorum(&mut self, now: Time, quorum: Quorum) {
        self.replace_decree(now, Order::Expect(quorum));
    }

    /// Asks for the stations of the present view to be primary, with a history of their own.
    pub fn force_primary(&mut self, now: Time) {
        if let Some(view) = self.view.as_ref().map(|view| view.id) {
            self.replace_decree(now, Order::Force(view));
        }
    }

    /// Whether an order has yet to be carried out, or found impossible.
    pub fn has_orders(&self) -> bool {
        !self.orders.is_empty()
    }

    /// The link's MTU has changed.
    ///
    /// If the view's frames no longer fit, this station could never get those that it lacks. So it
    /// forms a view of its own, and comes back by a merge.
    pub fn set_mtu(&mut self, now: Time, mtu: usize) {
        if self.has_left() || self.settings.mtu.is_none_or(|old| old == mtu) {
            return;
        }
        self.settings.mtu = Some(mtu);
        let awake = self.clock.read(now);
        self.start_check(awake);
        if let Phase::Checking(check) = &self.phase
            && self.view.as_ref().is_some_and(|view| view.mtu > mtu)
        {
            let alone = proposal::draft(&check.candidates(), None, self.table.clone(), false);
            self.vote(awake, alone, 0);
        }
        self.take_turn(now);
    }

    fn replace_decree(&mut self, now: Time, order: Order) {
        self.orders.retain(|order| matches!(order, Order::Delete(_)));
        self.orders.push_back(order);
        self.take_turn(now);
    }
}
