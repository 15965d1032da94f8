//! A message in steady state allocates nothing. Heartbeats and the clock do, now and then.

#[path = "../benches/mesh/mod.rs"]
mod mesh;

use std::thread;
use std::time::{Duration, Instant};

use allocation_counter::measure;
use xamp::{Event, JoinOptions, LinkChoice, Qos, Station};
use xamp_dialog::{Client, Incoming, Server};
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use self::mesh::Mesh;

/// Sizes, and how many are sent at a time.
const BATCHES: [(usize, usize); 4] = [(64, 1), (64, 500), (1024, 50), (65_536, 2)];

/// The median of several runs, which leaves out the warm-up and the timers.
fn usual_allocations(mut batch: impl FnMut()) -> u64 {
    let mut counts = [(); 41].map(|()| measure(&mut batch).count_total);
    counts.sort_unstable();
    counts[counts.len() / 2]
}

#[test]
fn the_engine_allocates_nothing() {
    for stations in [2, 3, 8] {
        let mut mesh = Mesh::new(stations);
        for qos in [Qos::Atomic, Qos::Reliable] {
            for (size, count) in BATCHES {
                let payload = vec![7; size];
                let allocations = usual_allocations(|| mesh.multicast(qos, &payload, count, None));
                assert_eq!(allocations, 0, "{count} {qos} of {size} B at {stations} stations");
            }
        }
    }
}

#[test]
fn stations_on_a_real_link_allocate_nothing() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let mut stations = [(0, LinkChoice::Auto), (1, LinkChoice::Packet)].map(|(host, link)| {
        let station = Station::builder().name(format!("s{host}")).interface(INTERFACE).link(link);
        lab.host(host).run(|| station.open()).unwrap().unwrap()
    });
    let [sender, _] = stations.each_mut().map(|it| it.join("g", JoinOptions::new()).unwrap());
    await_events(&mut stations, 2, |it| matches!(it, Event::View(it) if it.members().len() == 2));
    for (size, count) in BATCHES {
        let payload = vec![7; size];
        let allocations = usual_allocations(|| {
            (0..count).for_each(|_| _ = stations[0].send(sender, Qos::Atomic, &payload).unwrap());
            await_events(&mut stations, 3 * count, |_| true);
        });
        assert_eq!(allocations, 0, "{count} of {size} B");
    }
}

fn await_events(stations: &mut [Station], mut left: usize, counts: impl Fn(&Event<'_>) -> bool) {
    let give_up = Instant::now() + Duration::from_secs(60);
    while left > 0 {
        assert!(Instant::now() < give_up, "{left} events do not come");
        for station in &mut *stations {
            station.poll();
            while let Some((_, event)) = station.next_event() {
                left = left.saturating_sub(counts(&event).into());
            }
        }
    }
}

/// The allocations of a server's whole life, in which a client sends so many batches.
fn serve(batches: usize, (size, count): (usize, usize)) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::builder(folder.path().join("xamp.sock")).bind().unwrap();
    let (mut client, stopper) = (Client::connect(server.path()).unwrap(), server.stopper());
    let station = Station::builder().name("s").open().unwrap();
    let server = thread::spawn(|| measure(|| server.run(station).unwrap()).count_total);
    let (join, payload) = (client.join("g").unwrap(), vec![7; size]);
    client.wait(join).unwrap();
    let mut batch = || {
        (0..count).for_each(|_| _ = client.send("g", Qos::Atomic, &payload).unwrap());
        for _ in 0..count {
            while !matches!(client.receive().unwrap().unwrap(), Incoming::Confirmation { .. }) {}
        }
    };
    assert_eq!(usual_allocations(&mut batch), 0, "in the client");
    (0..batches).for_each(|_| batch());
    drop(client);
    stopper.stop();
    server.join().unwrap()
}

#[test]
fn the_socket_allocates_nothing() {
    for batch @ (_, count) in BATCHES {
        let batches = 20_000 / count;
        let further = serve(batches, batch).saturating_sub(serve(0, batch));
        assert!(further < 200, "{further} allocations for 20,000 messages in batches of {batch:?}");
    }
}
