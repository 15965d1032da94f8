//! A replicated key-value store. Three replicas write at once over a lossy LAN. Every write is an
//! atomic message, which each replica applies when it is delivered, so all end up alike, and all
//! agree on who won a race.
//!
//!     cargo run -p xamp --example key_value

mod lan;

use std::collections::BTreeMap;

use lan::Outcome;
use xamp::{Event, Member, Qos};

type Store = BTreeMap<String, String>;

fn main() -> Outcome {
    let stations = lan::start(&["oslo", "lima", "pune"], 0.05)?;
    let replicas = stations.iter().map(|it| it.join("store")).collect::<Result<Vec<_>, _>>()?;
    lan::meet(&replicas)?;

    for replica in &replicas {
        let city = replica.name().station();
        for write in
            [format!("claim leader {city}"), format!("set last {city}"), format!("set {city} up")]
        {
            replica.send(Qos::Atomic, write.as_bytes())?;
        }
    }

    let stores = replicas.iter().map(|it| apply_writes(it, 9)).collect::<Outcome<Vec<_>>>()?;
    assert!(stores.iter().all(|store| *store == stores[0] && store.len() == 5));
    println!("All three replicas hold {:#?}", stores[0]);
    Ok(())
}

fn apply_writes(replica: &Member, mut count: usize) -> Outcome<Store> {
    let mut store = Store::new();
    while count > 0 {
        match replica.recv()? {
            Event::Message(write) => {
                apply(&mut store, str::from_utf8(write.payload())?);
                count -= 1;
            }
            Event::Confirmation(confirmation) => confirmation.result?,
            _ => {}
        }
    }
    Ok(store)
}

/// A `claim` sets a key only if it has no value yet.
fn apply(store: &mut Store, write: &str) {
    match write.split(' ').collect::<Vec<_>>()[..] {
        ["set", key, value] => _ = store.insert(key.into(), value.into()),
        ["claim", key, value] => _ = store.entry(key.into()).or_insert_with(|| value.into()),
        _ => {}
    }
}

#[test]
fn the_replicas_agree() -> Outcome {
    main()
}
