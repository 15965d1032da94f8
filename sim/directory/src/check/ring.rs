//! The servers of a set agree on their rings.

use super::{Checker, Kind, RunId};

/// The id of a ring that a server has installed.
pub(super) type Installed = (u64, u64);

impl Checker {
    pub(super) fn ring_installed(
        &mut self,
        run: RunId,
        id: Installed,
        previous: Installed,
        servers: Vec<u64>,
    ) {
        self.tally.add("ring", &format!("of {}", servers.len()), 1);
        let (name, last) = (self.runs[run].name.clone(), self.runs[run].rings.last().copied());
        if last.is_some_and(|last| last != previous || last.0 >= id.0) {
            self.report(
                Kind::Ring,
                format!("{name} has {id:x?} after {last:x?}, and says {previous:x?}"),
            );
        }
        if *self.rings.entry(id).or_insert_with(|| servers.clone()) != servers {
            self.report(Kind::Ring, format!("{name} has other servers in {id:x?}"));
        }
        self.runs[run].rings.push(id);
    }

    /// These servers, each with its id, reach each other and no others.
    pub(crate) fn ring_at_rest(&mut self, servers: &[(RunId, u64)]) {
        let last = |run: RunId| self.runs[run].rings.last();
        let ring = last(servers[0].0);
        let listed = ring.map_or(&[][..], |it| &self.rings[it]);
        // A server that has always been alone may have installed nothing.
        let is_right = ring.is_none() && servers.len() == 1
            || listed.len() == servers.len()
                && servers.iter().all(|(run, id)| last(*run) == ring && listed.contains(id));
        if !is_right {
            let rings =
                Vec::from_iter(servers.iter().map(|&(run, _)| (&self.runs[run].name, last(run))));
            self.report(Kind::Ring, format!("not one ring of just these: {rings:x?}"));
        }
        if !self.was_split {
            for (index, &first) in servers.iter().enumerate() {
                servers[..index]
                    .iter()
                    .for_each(|&second| self.demand_one_sequence(first.0, second.0));
            }
        }
    }

    /// From the first ring that two survivors share, they install the same.
    fn demand_one_sequence(&mut self, first: RunId, second: RunId) {
        let [one, other] = [first, second].map(|run| &self.runs[run]);
        let is_shared = |it: &&Installed| one.rings.contains(it) && other.rings.contains(it);
        let [ones, others] = [one, other]
            .map(|run| Vec::from_iter(run.rings.iter().skip_while(|it| !is_shared(it))));
        if ones != others {
            let text = format!("{} installs {ones:x?}, and {} {others:x?}", one.name, other.name);
            self.report(Kind::Ring, text);
        }
    }
}
