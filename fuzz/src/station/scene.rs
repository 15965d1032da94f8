//! Clusters that are caught in the middle of something, so that a short input reaches deep code.

use std::time::Duration;

use xamp::{JoinOptions, Qos, WhenFull};
use xamp_abstract_net::Mask;

use super::SUSPECT_AFTER;
use super::lan::Lan;
use super::sickness::Sickness;
use super::step::{join_options, send_options};

pub(super) fn all() -> Vec<Lan> {
    let plots: [fn(&mut Lan); 9] = [
        |_| {},
        send_everything,
        join_amid_traffic,
        |lan| lose_a_sender(lan, 0),
        |lan| lose_a_sender(lan, 1),
        merge,
        restart,
        fill_a_member,
        send_in_pieces,
    ];
    let mut scenes = vec![Lan::new(3, Some(3))];
    // A group of over four stations has accepts in place of multicast responses.
    for settled in [settled(3, None), settled(4, Some(4)), settled(6, Some(6))] {
        for plot in plots {
            let mut lan = settled.clone();
            plot(&mut lan);
            scenes.push(lan);
        }
    }
    for sickness in &Sickness::ALL[1..] {
        let mut lan = settled(4, Some(4));
        lan.hosts[2].sickness = *sickness;
        lan.run_for(SUSPECT_AFTER * 40);
        scenes.push(lan);
    }
    let mut namesakes = settled(3, None);
    namesakes.restart(2, 1);
    scenes.push(namesakes);
    scenes.into_iter().map(|lan| Lan { turns: 0, ..lan }).collect()
}

/// All hosts but the last are in `g`, and that one is outside it. The first two are also in `h`.
fn settled(hosts: usize, expect: Option<usize>) -> Lan {
    let mut lan = Lan::new(hosts, expect);
    for index in 0..hosts {
        lan.request(index, |host, _| {
            let options = JoinOptions::new().name("m");
            host.join("g", if index + 1 < hosts { options.circle(1) } else { options.outside() });
            if index < 2 {
                host.join("h", join_options(2 + 2 * index as u8, 1));
            }
        });
    }
    lan.run_for(SUSPECT_AFTER * 20);
    for host in &lan.hosts {
        assert_eq!(host.engine.status().stations.len(), hosts, "the scene has not settled");
    }
    lan
}

fn send_everything(lan: &mut Lan) {
    for index in [0, 1, lan.hosts.len() - 1] {
        for qos in 0..Qos::ALL.len() as u8 {
            let variant = [1, 2, 208][(index + usize::from(qos)) % 3];
            let bytes = if usize::from(qos) % 3 == index % 3 { 1500 } else { 10 };
            lan.request(index, |host, _| host.send(0, send_options(qos, variant), bytes));
        }
    }
    lan.request(0, |host, _| (0..3).for_each(|_| host.send(0, Qos::Atomic.into(), 5)));
    lan.request(1, |host, _| host.send(1, Qos::Causal.into(), 5));
}

fn join_amid_traffic(lan: &mut Lan) {
    lan.request(lan.hosts.len() - 1, |host, _| host.join("g", JoinOptions::new()));
    send_everything(lan);
}

/// Only some of its frames arrive, so the survivors have to finish for it.
fn lose_a_sender(lan: &mut Lan, victim: usize) {
    send_everything(lan);
    lan.in_flight.retain(|it| it.from != victim || it.to == 1 - victim);
    lan.hosts[victim].is_up = false;
    run_until_the_view_changes(lan, 1 - victim);
}

fn merge(lan: &mut Lan) {
    lan.cut_off = Mask::only(0);
    send_everything(lan);
    lan.run_for(SUSPECT_AFTER * 5);
    lan.cut_off = Mask::EMPTY;
    lan.request(0, |host, now| host.engine.check(now));
}

fn restart(lan: &mut Lan) {
    lan.restart(1, 1);
    lan.request(1, |host, _| host.join("g", JoinOptions::new().name("m")));
}

/// A member that does not read, and has atomic messages rejected.
fn fill_a_member(lan: &mut Lan) {
    lan.request(1, |host, _| host.join("g", JoinOptions::new().when_full(WhenFull::Reject)));
    lan.run_for(Duration::from_millis(5));
    lan.hosts[1].is_reading = false;
    for _ in 0..40 {
        lan.request(0, |host, _| host.send(0, Qos::Atomic.into(), 120_000));
        lan.run_for(Duration::from_micros(100));
    }
    lan.request(0, |host, _| host.send(0, Qos::Atomic.into(), 10));
}

fn send_in_pieces(lan: &mut Lan) {
    lan.request(lan.hosts.len() - 1, |host, _| host.send(0, Qos::Atomic.into(), 66_000));
}

/// Stops at the commit, before the groups have begun to change.
fn run_until_the_view_changes(lan: &mut Lan, witness: usize) {
    let view = |lan: &Lan| lan.hosts[witness].engine.station_view().map(|it| it.id());
    let before = view(lan);
    while view(lan) == before {
        lan.advance();
    }
}
