//! Names, scopes, answers and watches.

use xamp_directory::Request;
use xamp_sim_directory::{Crash, Told, domain, group, milliseconds, seconds};

use crate::Story;

#[test]
fn a_name_in_another_scope_is_another_group() {
    let (mut world, [paris, rome, ohio]) = Story::with_sites(1, 1);
    let near = world.register(paris, &group("g", "/eu"), "a");
    let far = world.register(ohio, &group("g", "/"), "a");
    world.await_answers(&[near, far]);
    assert_eq!(world.answer(rome, "/eu"), [near]);
    assert_eq!(world.answer(rome, "/"), [far]);
    let all = world.request(rome, Request::Resolve { name: "g".into(), scope: None });
    world.await_answers(&[all]);
    assert_eq!(world.members(all).unwrap(), [near, far]);
}

#[test]
fn a_local_group_costs_the_rest_of_the_tree_nothing() {
    let (mut world, [paris, rome, _]) = Story::with_sites(1, 2);
    let outside = ["/", "/us", "/us/ohio"].map(|it| world.servers_of(&domain(it))).concat();
    let before = world.work_for(&outside);
    let watch = world.watch(rome, &group("g", "/eu"));
    let member = world.join(paris, &group("g", "/eu"), "a", &Default::default());
    world.settle();
    assert_eq!(world.members(watch).unwrap(), [member]);
    world.expect_empty();
    assert_eq!(world.work_for(&outside), before);
}

#[test]
fn an_upper_server_knows_which_children_have_a_group_and_not_its_members() {
    let (mut world, [paris, ..]) = Story::with_sites(1, 1);
    world.register(paris, &group("g", "/"), "first");
    world.settle();
    let root = world.host("/");
    let before = (world.work_for(&[root]), world.status(root).unwrap().gauges);
    (0..20).for_each(|it| _ = world.register(paris, &group("g", "/"), &format!("m{it}")));
    world.settle();
    assert_eq!((world.work_for(&[root]), world.status(root).unwrap().gauges), before);
}

#[test]
fn a_lost_domain_is_one_notice_on_each_side() {
    let (mut world, stations @ [paris, _, ohio]) = Story::with_sites(1, 2);
    let members = stations.map(|it| world.register(it, &group("g", "/"), "a"));
    let watches = [paris, ohio].map(|it| world.watch(it, &group("g", "/")));
    world.settle();
    let heard = watches.map(|it| world.told(it).len());
    world.cut_site(&domain("/eu"));
    world.settle();
    assert_eq!(world.told(watches[0])[heard[0]..], [Told::FilterIn(domain("/eu"))]);
    assert_eq!(world.told(watches[1])[heard[1]..], [Told::FilterOut(domain("/eu"))]);
    assert_eq!(world.answer(paris, "/"), members[..2]);
    world.heal();
    world.settle();
    assert!(watches.iter().all(|&it| world.members(it).unwrap() == members));
}

#[test]
fn any_server_may_die_and_no_watcher_notices() {
    for how in [Crash::Reset, Crash::Silent] {
        let (mut world, stations @ [paris, _, ohio]) = Story::with_sites(1, 3);
        let members = stations.map(|it| world.register(it, &group("g", "/"), "a"));
        let watch = world.watch(ohio, &group("g", "/"));
        world.settle();
        let heard = world.told(watch).len();
        for path in ["/", "/eu", "/eu/paris", "/us/ohio", "/eu"] {
            let host = world.host(path);
            world.crash_replica(host, how);
            assert_eq!(world.answer(paris, "/"), members);
            world.settle();
        }
        assert_eq!(world.told(watch).len(), heard);
    }
}

#[test]
fn concurrent_resolves_share_the_work() {
    let (mut world, [paris, _, ohio]) = Story::with_sites(1, 1);
    let set = world.servers_of(&domain("/eu/paris"));
    let askers = Vec::from_iter((0..20).map(|_| world.add_station(&set)));
    world.register(ohio, &group("g", "/"), "a");
    world.settle();
    let holder = [world.host("/us/ohio")];
    let before = world.work_for(&holder);
    world.answer(paris, "/");
    let alone = world.work_for(&holder) - before;
    let resolves = Vec::from_iter(askers.iter().map(|&it| world.resolve(it, &group("g", "/"))));
    world.await_answers(&resolves);
    assert!(world.work_for(&holder) - before - alone <= 2 * alone);
}

#[test]
fn a_resolve_ends_when_a_subtree_dies_under_it() {
    let (mut world, stations @ [paris, ..]) = Story::with_sites(1, 1);
    let members = stations.map(|it| world.register(it, &group("g", "/"), "a"));
    world.settle();
    let resolve = world.resolve(paris, &group("g", "/"));
    world.run_for(milliseconds(60));
    let host = world.host("/us");
    world.crash(host, Crash::Silent);
    world.run_for(seconds(7));
    assert_eq!(world.members(resolve).unwrap(), members[..2]);
}

#[test]
fn a_domain_can_be_added_and_relieved_of_its_parent_while_running() {
    let (mut world, [paris, ..]) = Story::with_sites(1, 1);
    let watch = world.watch(paris, &group("g", "/"));
    let set = world.add_domain("/asia", 2, milliseconds(150));
    let station = world.add_station(&set);
    let member = world.register(station, &group("g", "/"), "a");
    world.settle();
    assert_eq!(world.members(watch).unwrap(), [member]);
    world.set_parents(&domain("/asia"), &[]);
    world.settle();
    assert_eq!(world.members(watch).unwrap(), []);
    let root = world.host("/");
    world.set_parents(&domain("/asia"), &[root]);
    world.settle();
    assert_eq!(world.members(watch).unwrap(), [member]);
}

#[test]
fn a_permanent_group_is_there_with_no_members() {
    let (mut world, [paris, ..]) = Story::with_sites(1, 1);
    world.declare_permanent(&group("g", "/eu"));
    world.settle();
    let all = world.request(paris, Request::Resolve { name: "g".into(), scope: None });
    world.await_answers(&[all]);
    let [Told::Resolved(lists)] = world.told(all) else { panic!("no answer") };
    let scopes = lists.iter().map(|it| (it.group.scope().as_str(), it.is_permanent));
    assert_eq!(Vec::from_iter(scopes), [("/eu", true), ("/", false)]);
}
