//! Actuators that fire together. A lossy LAN brings the order to three valves at different times,
//! but it is a delta message: each station holds it until its send time plus 100 ms, on the clock
//! that they share.
//!
//!     cargo run -p xamp --example fire_together

mod lan;

use std::thread;
use std::time::{Duration, Instant};

use lan::Outcome;
use xamp::{Appointment, Event, Member, Qos, SendOptions};

const DELTA: Duration = Duration::from_millis(100);

fn main() -> Outcome {
    let stations = lan::start(&["north", "east", "south"], 0.05)?;
    let valves = stations.iter().map(|it| it.join("valves")).collect::<Result<Vec<_>, _>>()?;
    lan::meet(&valves)?;

    let firings = thread::scope(|scope| {
        let waiting = Vec::from_iter(valves.iter().map(|valve| scope.spawn(|| fire(valve))));
        // Just after the start, this waits at the station until the clocks agree.
        valves[0].send(SendOptions::new(Qos::Delta).delta(DELTA), b"open")?;
        waiting
            .into_iter()
            .map(|it| it.join().expect("a valve panicked"))
            .collect::<Outcome<Vec<_>>>()
    })?;

    let first = firings.iter().map(|firing| firing.at).min().ok_or("no valves")?;
    for (valve, Firing { at, appointment }) in valves.iter().zip(&firings) {
        assert_eq!(appointment.sent_nanoseconds(), firings[0].appointment.sent_nanoseconds());
        assert_eq!(appointment.delta(), DELTA);
        let remark = if appointment.is_late() { ", and knows that it is late" } else { "" };
        println!("{:>5} opens {:?} after the first{remark}", valve.name().station(), *at - first);
    }
    Ok(())
}

struct Firing {
    at: Instant,
    appointment: Appointment,
}

fn fire(valve: &Member) -> Outcome<Firing> {
    loop {
        if let Event::Message(order) = valve.recv()? {
            let appointment = order.appointment().ok_or("not a delta message")?;
            return Ok(Firing { at: Instant::now(), appointment });
        }
    }
}

#[test]
fn all_valves_keep_one_appointment() -> Outcome {
    main()
}
