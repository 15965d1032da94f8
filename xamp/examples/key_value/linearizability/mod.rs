//! Clients use the store while its stations are cut off and crash, and `stateright` judges what
//! they saw. `ROUNDS=100` runs it for longer, and `SEED=7` chooses other faults.

mod history;
mod hosts;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use xamp::ReplicaError;

use self::history::{Command, History};
use self::hosts::{HOSTS, Hosts, SUSPECT_AFTER};

const CLIENTS: u64 = 6;
/// The checker's time grows quickly with a key's commands.
const KEYS_PER_ROUND: usize = 12;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn client(
    mut rng: Rng,
    keys: usize,
    hosts: &Hosts,
    history: &Mutex<History>,
    is_over: &AtomicBool,
) {
    while !is_over.load(Ordering::Relaxed) {
        let (key, value) = (rng.usize(..keys), rng.u32(..).to_string());
        let command = match rng.u8(..5) {
            0 | 1 => Command::Get,
            2 | 3 => Command::Set(value),
            _ => Command::Claim(value),
        };
        let (replica, text) = (hosts.replica(rng.usize(..HOSTS)), command.text(key));
        let call = history.lock().unwrap().invoke(key, command);
        match replica.submit(text.as_bytes()).and_then(|it| it.wait(10 * SUSPECT_AFTER)) {
            Ok(output) => history.lock().unwrap().complete(call, output),
            Err(ReplicaError::Unknown) => {}
            Err(_) => history.lock().unwrap().fail(call),
        }
        thread::sleep(Duration::from_millis(rng.u64(..20)));
    }
}

fn strike(hosts: &Hosts, round: u64, rng: &mut Rng) {
    let (one, pause) = (rng.usize(..HOSTS), SUSPECT_AFTER * rng.u32(2..6));
    let other = (one + rng.usize(1..HOSTS)) % HOSTS;
    hosts.cut_off(one, true);
    match round % 4 {
        0 => thread::sleep(pause),
        1 => {
            thread::sleep(pause);
            hosts.replace(one);
        }
        // No majority, and then one of two that may both be behind the third.
        2 => {
            hosts.cut_off(other, true);
            thread::sleep(pause);
            hosts.cut_off(one, false);
            thread::sleep(pause);
        }
        // One that is out of date comes back just as one that is not goes.
        _ => {
            thread::sleep(pause);
            hosts.cut_off(one, false);
            hosts.cut_off(other, true);
            thread::sleep(pause);
        }
    }
    (0..HOSTS).for_each(|host| hosts.cut_off(host, false));
}

#[test]
fn the_store_is_linearizable_under_crashes_and_partitions() {
    let (rounds, mut rng) = (setting("ROUNDS", 4), Rng::with_seed(setting("SEED", 1)));
    let (hosts, history, is_over) = (&Hosts::start(), &Mutex::default(), &AtomicBool::new(false));
    let keys = KEYS_PER_ROUND * rounds as usize;
    thread::scope(|scope| {
        for rng in Vec::from_iter((0..CLIENTS).map(|_| rng.fork())) {
            scope.spawn(move || client(rng, keys, hosts, history, is_over));
        }
        let has_healed = (0..rounds).all(|round| {
            thread::sleep(SUSPECT_AFTER);
            strike(hosts, round, &mut rng);
            hosts.all_answer()
        });
        is_over.store(true, Ordering::Relaxed);
        assert!(has_healed, "a replica never answers again");
    });

    let mut history = history.lock().unwrap();
    for key in 0..keys {
        let call = history.invoke(key, Command::Get);
        let output =
            hosts.replica(key % HOSTS).execute(Command::Get.text(key).as_bytes(), crate::LIMIT);
        history.complete(call, output.unwrap());
    }
    let (answered, unknown) = history.counts();
    println!("{answered} commands were answered, and {unknown} ended as unknown");
    assert!(answered > 2 * keys, "the clients must get something done");
    assert_eq!((0..keys).find(|&key| !history.is_linearizable(key)), None, "{history:?}");
}
