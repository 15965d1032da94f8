//! A group's span changes, and so does the tree.

use nix::sys::signal::Signal;

use super::connection::Connection;
use super::witness::{self, members_in};
use super::world::{SPARE_DOMAIN, World, contains};
use crate::support::until;

pub(super) fn the_decider_moves_and_domains_come_and_go() {
    let mut world = World::start();
    the_decider_follows_the_span(&world);
    a_domain_comes_and_goes(&mut world);
}

fn the_decider_follows_the_span(world: &World) {
    let join = |station| {
        let member = world.connect(station);
        member.ask("REGISTER moving scope=/ agreed=yes");
        member
    };
    let founder = join("paris1");
    // The view that narrows a span may still come from above, so a visitor asks for another.
    let assert_decider = |domain: &str, others: &[&Connection]| {
        until("the view", || founder.latest().entries("members").len() == others.len() + 1);
        let visitor = join("paris2");
        let view = visitor.latest();
        assert_eq!((view.field("by"), view.entries("members").len()), (domain, others.len() + 2));
        for member in others.iter().chain([&&founder]) {
            until("the visitor's view", || member.latest().field("id") == view.field("id"));
        }
        visitor.ask("UNREGISTER moving");
    };
    assert_decider("/eu/paris", &[]);
    let rome = join("rome");
    assert_decider("/eu", &[&rome]);
    let boston = join("boston");
    assert_decider("/", &[&rome, &boston]);
    boston.ask("UNREGISTER moving");
    assert_decider("/eu", &[&rome]);
    rome.ask("UNREGISTER moving");
    assert_decider("/eu/paris", &[]);

    let views = founder.indications();
    assert!(views.iter().all(|view| view.field("failed").is_empty()), "{views:#?}");
    let numbers = views.iter().map(|view| view.field("number").parse::<u64>().unwrap());
    assert!(numbers.is_sorted_by(|earlier, later| earlier < later), "{views:#?}");
}

fn a_domain_comes_and_goes(world: &mut World) {
    let witnesses = witness::gather(world);
    world.add_domain(SPARE_DOMAIN, false);
    world.add_station("oslo", SPARE_DOMAIN);
    until("the new domain's servers", || !world.tree("oslo").is_empty());
    let newcomer = world.connect("oslo");
    let entry = newcomer.ask("REGISTER g scope=/eu").field("member").to_owned();
    let await_newcomer = |world: &World, is_linked: bool| {
        let mut members = members_in("/eu");
        members.extend(is_linked.then(|| entry.clone()));
        for witness in witnesses.iter().filter(|it| contains("/eu", it.domain)) {
            let watch = witness.watches.iter().find(|it| it.scope == "/eu").unwrap();
            until("the watchers", || watch.members() == members);
        }
        assert_eq!(world.connect("rome").ask("RESOLVE g scope=/eu").entries("members"), members);
        until("the tree", || world.ring(SPARE_DOMAIN).len() == if is_linked { 2 } else { 0 });
    };
    let await_reach = |domain: &str, members: usize| {
        until(&format!("an answer from {domain}"), || {
            let answer = newcomer.ask("RESOLVE g scope=/eu");
            answer.field("reach") == domain && answer.entries("members").len() == members
        });
    };

    for is_linked in [false, true, false, true] {
        world.set_parent(SPARE_DOMAIN, is_linked);
        await_newcomer(world, is_linked);
        match is_linked {
            true => await_reach("/eu", members_in("/eu").len() + 1),
            false => await_reach(SPARE_DOMAIN, 1),
        }
    }
    for address in world.addresses(SPARE_DOMAIN) {
        let mut server = world.servers.remove(&address).unwrap();
        server.signal(Signal::SIGTERM);
        server.succeeds();
    }
    await_newcomer(world, false);
    await_reach("none", 1);
    for watch in witnesses.iter().flat_map(|it| &it.watches).filter(|it| it.scope != "/eu") {
        assert_eq!(watch.members(), members_in(&watch.scope));
    }
    world.await_whole();
}
