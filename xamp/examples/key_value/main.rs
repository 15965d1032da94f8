//! A replicated key-value store. Two replicas race for a key over a lossy LAN, and agree on who
//! won. A third joins late, and is given the state.
//!
//!     cargo run -p xamp --example key_value

#[allow(dead_code, reason = "replicas need not meet")]
#[path = "../lan/mod.rs"]
mod lan;
#[cfg(test)]
mod linearizability;
mod store;

use std::time::Duration;

use lan::Outcome;
use store::Store;
use xamp::{JoinOptions, Replica};

const LIMIT: Duration = Duration::from_secs(60);

fn main() -> Outcome {
    let stations = lan::start(&["oslo", "lima", "pune"], 0.05)?;
    let join = |station| Replica::join(station, "store", JoinOptions::new(), Store::default());
    let (oslo, lima) = (join(&stations[0])?, join(&stations[1])?);
    oslo.wait_until_ready(LIMIT)?;
    lima.wait_until_ready(LIMIT)?;

    let claims = [oslo.submit(b"claim leader oslo")?, lima.submit(b"claim leader lima")?];
    let [first, second] = claims.map(|claim| claim.wait(LIMIT));
    let winner = match (first?, second?) {
        (None, Some(winner)) | (Some(winner), None) => winner,
        other => panic!("not exactly one claim found the key free: {other:?}"),
    };

    let pune = join(&stations[2])?;
    assert_eq!(pune.execute(b"get leader", LIMIT)?.as_ref(), Some(&winner));
    println!("The leader is {winner}, says a replica that was not there for the race.");
    Ok(())
}

#[test]
fn the_replicas_agree() -> Outcome {
    main()
}
