//! A quorum query. Three replicas keep a versioned value. A write needs two of them and a read is a
//! group call for two replies, so the read always meets the write, and neither waits for the third.
//!
//!     cargo run -p xamp --example quorum_query

mod lan;

use std::thread;
use std::time::Duration;

use lan::Outcome;
use xamp::{Collect, Event, Member, Qos, SendOptions};

const QUORUM: u32 = 2;
const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> Outcome {
    let stations = lan::start(&["a", "b", "c", "client"], 0.05)?;
    let members = stations.iter().map(|it| it.join("price")).collect::<Result<Vec<_>, _>>()?;
    lan::meet(&members)?;
    let (client, replicas) = members.split_last().ok_or("no members")?;
    let names = || replicas.iter().map(|replica| replica.name().clone());

    let newest = thread::scope(|scope| {
        replicas.iter().for_each(|replica| _ = scope.spawn(|| serve(replica)));
        let newest = (|| {
            // The writes go to a and b only, as if c were slow. A value is [version, price].
            for value in [[1, 40], [2, 42]] {
                write(
                    client,
                    SendOptions::new(Qos::AtLeast).to(names().take(2)).acks(QUORUM),
                    value,
                )?;
            }
            // If the client dies, nobody needs its query, so best-effort is enough.
            read(client, SendOptions::new(Qos::BestEffort).to(names()).acks(QUORUM))
        })();
        replicas.iter().for_each(Member::leave);
        newest
    })?;
    assert_eq!(newest, [2, 42]);
    println!("The price is {}, as of version {}.", newest[1], newest[0]);
    Ok(())
}

fn write(client: &Member, quorum: SendOptions, value: [u8; 2]) -> Outcome {
    client.send(quorum, &value)?;
    loop {
        if let Event::Confirmation(confirmation) = client.recv()? {
            return Ok(confirmation.result?);
        }
    }
}

fn read(client: &Member, quorum: SendOptions) -> Outcome<[u8; 2]> {
    let outcome = client.call(quorum, b"", Collect::count(QUORUM as usize, TIMEOUT))?;
    if outcome.replies.len() < QUORUM as usize {
        return Err(format!("no quorum: {outcome:?}").into());
    }
    let mut newest = [0, 0];
    for reply in outcome.replies {
        println!("{} answers {:?}", reply.sender.station(), reply.payload);
        newest = newest.max(reply.payload[..].try_into()?);
    }
    Ok(newest)
}

fn serve(replica: &Member) -> Outcome {
    let mut value = [0, 0];
    for event in replica.events() {
        let Event::Message(message) = event else { continue };
        if message.call().is_some() {
            replica.reply(&message, &value)?;
        } else {
            // These messages have no order, so the version decides.
            value = value.max(message.payload().try_into()?);
        }
    }
    Ok(())
}

#[test]
fn the_read_meets_the_write() -> Outcome {
    main()
}
