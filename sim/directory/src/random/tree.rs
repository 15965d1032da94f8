//! Draws the domains, their servers and stations, and the delays between them.

use std::time::Duration;

use fastrand::Rng;
use xamp_directory::Domain;

use crate::world::Role;
use crate::{ProcessId, World, domain, milliseconds};

/// Adds the processes, and starts none. The root is the first of the domains.
pub(super) fn draw(world: &mut World, random: &mut Rng) -> Vec<Domain> {
    let levels = random.usize(1..=4);
    let mut domains = vec![Domain::root()];
    for index in 1..if levels == 1 { 1 } else { levels + random.usize(..=3) } {
        let is_inner = |it: &&Domain| it.ancestry().count() < levels;
        let parents = Vec::from_iter(domains.iter().filter(is_inner));
        let parent = if index < levels {
            &domains[index - 1]
        } else {
            parents[random.usize(..parents.len())]
        };
        domains.push(domain(&format!(
            "{}/{}",
            parent.as_str().trim_end_matches('/'),
            char::from(b'a' + index as u8)
        )));
    }
    let largest_set = [1, 2, 3, 3, 5][random.usize(..5)];
    let farthest = [1, 20, 150, 150][random.usize(..4)];
    world.grain = Duration::from_micros([1, 1, 1_000, 5_000][random.usize(..4)]);
    for domain in &domains {
        let within = if random.u8(..5) == 0 { random.u64(..=farthest.min(20) * 1_000) } else { 0 };
        let delays = [Duration::from_micros(200 + within), milliseconds(random.u64(1..=farthest))];
        let parents =
            domain.parent().map_or(Vec::new(), |it| some_of(&world.servers_of(&it), random));
        let count = random.usize(1..=largest_set).max(random.usize(1..=largest_set));
        let set = Vec::from_iter((0..count).map(|_| world.add(domain, Role::Server(None))));
        let style = random.u8(..5);
        for (index, &server) in set.iter().enumerate() {
            let process = &mut world.processes[server];
            (process.above, process.delays) = (parents.clone(), delays);
            process.is_unspecified = random.u8(..8) == 0;
            process.peers = match style {
                0 => vec![set[0]],
                1 => random.choice(&set[..index]).into_iter().copied().collect(),
                _ => set.clone(),
            };
        }
        let is_leaf = !domains.iter().any(|it| it.parent().as_ref() == Some(domain));
        let stations = if levels == 1 {
            2..=5
        } else if is_leaf {
            1..=3
        } else {
            0..=1
        };
        for _ in 0..random.usize(stations) {
            let station = world.add(domain, Role::Station(None));
            world.processes[station].above = some_of(&set, random);
            world.processes[station].delays = delays;
        }
    }
    domains
}

/// One of a set, or all of it in any order.
pub(super) fn some_of(set: &[ProcessId], random: &mut Rng) -> Vec<ProcessId> {
    let mut set = set.to_vec();
    random.shuffle(&mut set);
    if random.u8(..3) == 0 {
        set.truncate(1);
    }
    set
}
