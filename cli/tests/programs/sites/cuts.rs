//! A silent cut, and its healing.

use std::time::Instant;

use super::connection::{Entries, Line};
use super::witness::{self, Witness, members_in, share_view};
use super::world::{STATIONS, World, contains};
use crate::support::until;

pub(super) fn a_cut_is_one_notice_and_heals(cut: &str) {
    let world = World::start();
    let witnesses = witness::gather(&world);
    let is_majority = |members: Entries| 2 * members.len() > STATIONS.len();

    let start = Instant::now();
    world.cut(cut);
    until("the answers on each side", || witnesses.iter().all(|it| it.is_right(Some(cut))));
    let cut_time = start.elapsed();
    let rounds = witness::rounds(&witnesses);
    assert_eq!(world.tree("top")[cut][0]["lost"], true);
    let inside = world.tree("paris1");
    assert_eq!(inside[cut][0]["parent"], "lost");
    assert!(inside.keys().all(|domain| contains(cut, domain)), "{inside:?}");
    witness::assert_resolves_right(&witnesses, &rounds, Some(cut));
    for witness in &witnesses {
        let (view, reachable) = (witness.board.latest(), witness.reachable("/", Some(cut)));
        for other in &witnesses {
            let is_alike = other.board.latest().field("id") == view.field("id");
            assert_eq!(is_alike, contains(cut, other.domain) == contains(cut, witness.domain));
        }
        assert_eq!(view.entries("failed"), &members_in("/") - &reachable, "{view:?}");
        assert_eq!(view.field("primary") == "yes", is_majority(reachable), "{view:?}");
        assert_one_filter(witness, cut);
    }

    let start = Instant::now();
    world.lab.wan().heal();
    until("the whole answers", || witnesses.iter().all(|it| it.is_right(None)));
    println!(
        "{cut}: all is right {cut_time:.2?} after a cut, {:.2?} after healing",
        start.elapsed()
    );
    let rounds = witness::rounds(&witnesses);
    assert!(share_view(&witnesses, &members_in("/")));
    let (inside, outside) = (members_in(cut), &members_in("/") - &members_in(cut));
    let minority = if is_majority(inside.clone()) { outside } else { inside };
    assert_eq!(witnesses[0].board.latest().entries("behind"), minority);
    world.await_whole();
    witness::assert_resolves_right(&witnesses, &rounds, None);
    for watch in witnesses.iter().flat_map(|it| &it.watches) {
        let is_return = |it: &Line| it.verb() == "CHANGE" && it.field("failed").is_empty();
        assert!(watch.news().iter().skip(1).all(is_return), "{:#?}", watch.news());
    }
}

/// A watch whose scope the cut divides has had one notice, and any other none.
fn assert_one_filter(witness: &Witness, cut: &str) {
    let filter = if contains(cut, witness.domain) { "FILTER-IN" } else { "FILTER-OUT" };
    for watch in &witness.watches {
        let scope = &watch.scope;
        let notice = (scope != cut && contains(scope, cut))
            .then(|| Line(format!("{filter} g scope={scope} domain={cut}")));
        assert_eq!(watch.news(), notice.as_slice(), "at {}", witness.station);
    }
}
