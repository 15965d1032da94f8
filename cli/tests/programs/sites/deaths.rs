//! Any server of a set may die, and no program can tell.

use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use xamp_directory::timing::{GRACE, SILENCE};

use self::Death::{FrozenHost, KilledHost, KilledStandby};
use super::connection::Line;
use super::witness::{self, Witness, members_in, share_view};
use super::world::World;
use crate::support::until;

/// For a notice to cross the tree.
const MARGIN: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
pub(super) enum Death {
    KilledHost(&'static str),
    /// The one through which this station is linked, if that is a standby.
    KilledStandby(&'static str, &'static str),
    /// Its connections stay open, so only its silence gives it away. Later it wakes up, and still
    /// thinks that it is the host.
    FrozenHost(&'static str),
}

pub(super) fn go_unnoticed(deaths: &[Death]) {
    let mut world = World::start();
    let audience = Audience::gather(&world);
    for &death in deaths {
        let (KilledHost(domain) | KilledStandby(domain, _) | FrozenHost(domain)) = death;
        let mut ring = world.ring(domain);
        if let KilledStandby(_, station) = death {
            let server = world.site(station).status()["directory"]["server"].clone();
            assert!(ring.iter().any(|it| server == **it), "{server} is not in {ring:?}");
            ring.remove(0);
            ring.sort_by_key(|it| server != **it);
        }
        let victim = &ring[0];
        if let FrozenHost(_) = death {
            world.servers[victim].signal(Signal::SIGSTOP);
            audience.sit_out(&world, domain, victim, SILENCE + GRACE);
            world.servers[victim].signal(Signal::SIGCONT);
        } else {
            world.servers.remove(victim).unwrap().signal(Signal::SIGKILL);
            audience.sit_out(&world, domain, victim, GRACE);
            world.start_server(domain, victim);
        }
        world.await_whole();
    }
    audience.keep_deciding(&world, GRACE);
    audience.assert_undisturbed("all were back");
}

struct Audience {
    witnesses: Vec<Witness>,
    first_view: Line,
}

impl Audience {
    fn gather(world: &World) -> Self {
        let witnesses = witness::gather(world);
        Self { first_view: witnesses[0].board.latest(), witnesses }
    }

    fn sit_out(&self, world: &World, domain: &str, victim: &str, danger: Duration) {
        self.keep_deciding(world, danger);
        until("a ring without the victim", || {
            let ring = world.ring(domain);
            ring.len() == world.addresses(domain).len() - 1 && ring.iter().all(|it| it != victim)
        });
        self.assert_undisturbed(&format!("{victim} of {domain} died"));
    }

    /// Has two views decided, and then waits out `danger`, after which a loss would have shown.
    fn keep_deciding(&self, world: &World, danger: Duration) {
        let end = Instant::now() + danger + MARGIN;
        let (visitor, mut members) = (world.connect("paris1"), members_in("/"));
        let answer = visitor.ask("REGISTER board scope=/ as=visitor agreed=yes");
        members.insert(answer.field("member").to_owned());
        until("a view with the visitor", || share_view(&self.witnesses, &members));
        visitor.ask("UNREGISTER board");
        until("a view without the visitor", || share_view(&self.witnesses, &members_in("/")));
        thread::sleep(end.saturating_duration_since(Instant::now()));
    }

    fn assert_undisturbed(&self, when: &str) {
        let views_of = |witness: &Witness| {
            let views = witness.board.indications().into_iter();
            Vec::from_iter(views.skip_while(|it| it.field("id") != self.first_view.field("id")))
        };
        let views = views_of(&self.witnesses[0]).split_off(1);
        let is_calm =
            |view: &Line| view.field("failed").is_empty() && view.field("primary") == "yes";
        assert!(views.iter().all(is_calm), "after {when}: {views:#?}");
        for witness in &self.witnesses {
            let station = witness.station;
            assert_eq!(views_of(witness)[1..], views, "at {station}, after {when}");
            for watch in &witness.watches {
                assert_eq!(watch.news(), [], "at {station}, after {when}");
            }
        }
        witness::assert_resolves_right(&self.witnesses, &[0; _], None);
    }
}
