//! What the programs on one station see. In each scope that contains it, it has a member of the
//! group `g`, watches that, and resolves it again and again. It is also in the agreed group `board`.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::connection::{Connection, Entries, Line};
use super::world::{STATIONS, World, contains, parse};
use crate::support::until;

const PAUSE: Duration = Duration::from_millis(200);

/// Each round of resolves has an answer for each watch's scope.
type Rounds = Arc<Mutex<Vec<Vec<Line>>>>;

pub(super) struct Witness {
    pub(super) station: &'static str,
    pub(super) domain: &'static str,
    pub(super) watches: Vec<Watch>,
    pub(super) board: Connection,
    rounds: Rounds,
    /// Dropping it ends the resolves.
    _alive: Sender<()>,
    _members: Connection,
}

pub(super) struct Watch {
    pub(super) scope: String,
    pub(super) connection: Connection,
}

/// Returns once all is in place, so that any later change is news.
pub(super) fn gather(world: &World) -> Vec<Witness> {
    let registered = side_by_side(STATIONS, |(station, domain)| {
        let (members, board) = (world.connect(station), world.connect(station));
        let register = |scope| format!("REGISTER g scope={scope} as=m at={station}");
        members.ask_all(&Vec::from_iter(parse(domain).ancestry().map(register)));
        let expect = STATIONS.len();
        board.ask(format!("REGISTER board scope=/ as=m agreed=yes expect={expect} at={station}"));
        (station, domain, members, board)
    });
    let witnesses = side_by_side(registered, |(station, domain, members, board)| {
        let watches = Vec::from_iter(parse(domain).ancestry().map(|scope| {
            let connection = world.connect(station);
            connection.ask(format!("WATCH g scope={scope}"));
            Watch { scope: scope.to_string(), connection }
        }));
        let (rounds, alive) = keep_resolving(world.connect(station), &watches);
        Witness { station, domain, watches, board, rounds, _alive: alive, _members: members }
    });
    until("the first answers", || witnesses.iter().all(|it| it.is_right(None)));
    until("a primary view of all", || share_view(&witnesses, &members_in("/")));
    witnesses
}

/// Whether all are in one primary view of these members.
pub(super) fn share_view(witnesses: &[Witness], members: &Entries) -> bool {
    let first = witnesses[0].board.latest();
    (first.entries("members") == *members && first.field("primary") == "yes")
        && witnesses.iter().all(|it| it.board.latest().field("id") == first.field("id"))
}

/// How many rounds of resolves each has had.
pub(super) fn rounds(witnesses: &[Witness]) -> [usize; STATIONS.len()] {
    std::array::from_fn(|index| witnesses[index].rounds.lock().unwrap().len())
}

/// Checks every resolve from these rounds on, up to one that has yet to start.
#[track_caller]
pub(super) fn assert_resolves_right(
    witnesses: &[Witness],
    first_rounds: &[usize; STATIONS.len()],
    cut: Option<&str>,
) {
    let earlier = rounds(witnesses);
    until("more resolves", || rounds(witnesses).iter().zip(earlier).all(|it| *it.0 >= it.1 + 2));
    for (witness, &first) in witnesses.iter().zip(first_rounds) {
        let rounds = witness.rounds.lock().unwrap().clone();
        for round in &rounds[first..] {
            assert!(witness.is_round_right(round, cut), "{} was told {round:#?}", witness.station);
        }
    }
}

/// The members of either group in a scope.
pub(super) fn members_in(scope: &str) -> Entries {
    let entry = |&(station, domain): &_| format!("m@{station}@domain={domain}@at={station}");
    STATIONS.iter().filter(|it| contains(scope, it.1)).map(entry).collect()
}

impl Witness {
    /// The members that it can reach in a scope, while a domain is cut off or none is.
    pub(super) fn reachable(&self, scope: &str, cut: Option<&str>) -> Entries {
        match cut {
            None => members_in(scope),
            Some(cut) if contains(cut, self.domain) => &members_in(scope) & &members_in(cut),
            Some(cut) => &members_in(scope) - &members_in(cut),
        }
    }

    /// Whether its watches, latest resolves and view have exactly the reachable members.
    pub(super) fn is_right(&self, cut: Option<&str>) -> bool {
        let Some(round) = self.rounds.lock().unwrap().last().cloned() else { return false };
        self.is_round_right(&round, cut)
            && self.watches.iter().all(|it| it.members() == self.reachable(&it.scope, cut))
            && self.board.latest().entries("members") == self.reachable("/", cut)
    }

    fn is_round_right(&self, round: &[Line], cut: Option<&str>) -> bool {
        self.watches.iter().zip(round).all(|(Watch { scope, .. }, answer)| {
            let top = cut.filter(|cut| contains(cut, self.domain) && contains(scope, cut));
            answer.entries("members") == self.reachable(scope, cut)
                && answer.field("reach") == top.unwrap_or(scope)
        })
    }
}

impl Watch {
    /// What follows its first list.
    pub(super) fn news(&self) -> Vec<Line> {
        self.connection.indications().split_off(1)
    }

    pub(super) fn members(&self) -> Entries {
        let mut members = Entries::new();
        for line in self.connection.indications() {
            let is_inside = |entry: &str| {
                let domain = entry.split('@').find_map(|it| it.strip_prefix("domain="));
                contains(line.field("domain"), domain.unwrap())
            };
            match line.verb() {
                "MEMBERS" => members = line.entries("members"),
                "FILTER-IN" => members.retain(|it| is_inside(it)),
                "FILTER-OUT" => members.retain(|it| !is_inside(it)),
                "CHANGE" => {
                    let gone = &line.entries("left") | &line.entries("failed");
                    assert!(gone.iter().all(|it| members.remove(it)), "{line:?}");
                    assert!(line.entries("joined").into_iter().all(|it| members.insert(it)));
                }
                _ => panic!("a watcher was told {line:?}"),
            }
        }
        members
    }
}

fn keep_resolving(connection: Connection, watches: &[Watch]) -> (Rounds, Sender<()>) {
    let requests = Vec::from_iter(watches.iter().map(|it| format!("RESOLVE g scope={}", it.scope)));
    let (rounds, (alive, dropped)) = (Rounds::default(), mpsc::channel());
    let record = Arc::clone(&rounds);
    thread::spawn(move || {
        while dropped.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
            let Some(round) = connection.try_all(&requests) else { break };
            record.lock().unwrap().push(round);
        }
    });
    (rounds, alive)
}

fn side_by_side<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    thread::scope(|scope| {
        let threads = Vec::from_iter(items.into_iter().map(|it| scope.spawn(|| work(it))));
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}
