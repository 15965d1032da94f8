//! Any server of a set may die, and no program can tell.

use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use xamp_directory::timing::{GRACE, SILENCE};

use super::connection::Line;
use super::witness::{self, Witness, members_in, share_view};
use super::world::World;
use crate::support::until;

const LEVELS: [&str; 3] = ["/", "/eu", "/eu/paris"];
/// For a notice to cross the tree.
const MARGIN: Duration = Duration::from_millis(500);

pub(super) fn killed_servers_go_unnoticed() {
    let mut world = World::start();
    let audience = Audience::gather(&world);
    for (domain, place) in LEVELS.map(|it| (it, 0)).into_iter().chain([("/eu/paris", 1)]) {
        let victim = world.ring(domain).remove(place);
        world.servers.remove(&victim).unwrap().signal(Signal::SIGKILL);
        audience.sit_out(&world, domain, &victim, GRACE);
        world.start_server(domain, &victim);
        world.await_whole();
    }
    audience.finish(&world);
}

/// Their connections stay open, so only their silence gives them away. Then they wake up, and
/// still think that they are hosts.
pub(super) fn frozen_servers_go_unnoticed() {
    let world = World::start();
    let audience = Audience::gather(&world);
    for domain in LEVELS {
        let victim = world.ring(domain).remove(0);
        world.servers[&victim].signal(Signal::SIGSTOP);
        audience.sit_out(&world, domain, &victim, SILENCE + GRACE);
        world.servers[&victim].signal(Signal::SIGCONT);
        world.await_whole();
    }
    audience.finish(&world);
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

    /// Goes on until `danger`, the time after which a death could show, is over.
    fn sit_out(&self, world: &World, domain: &str, victim: &str, danger: Duration) {
        let end = Instant::now() + danger + MARGIN;
        self.have_views_decided(world);
        until("a ring without the victim", || {
            let ring = world.ring(domain);
            ring.len() == world.addresses(domain).len() - 1 && ring.iter().all(|it| it != victim)
        });
        thread::sleep(end.saturating_duration_since(Instant::now()));
        self.assert_undisturbed(&format!("{victim} of {domain} died"));
    }

    fn finish(self, world: &World) {
        self.have_views_decided(world);
        self.assert_undisturbed("all were back");
    }

    fn have_views_decided(&self, world: &World) {
        let (visitor, mut members) = (world.connect("paris1"), members_in("/"));
        let answer = visitor.ask("REGISTER board scope=/ as=visitor agreed=yes");
        members.insert(answer.field("member").to_owned());
        until("a view with the visitor", || share_view(&self.witnesses, &members));
        visitor.ask("UNREGISTER board");
        until("a view without the visitor", || share_view(&self.witnesses, &members_in("/")));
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
