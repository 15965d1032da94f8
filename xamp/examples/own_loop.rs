//! A station driven from the program's own loop: it says hello, prints what happens, and leaves.
//!
//!     cargo run -p xamp --example own_loop [INTERFACE]

use std::error::Error;

use xamp::{Builder, Event, JoinOptions, Qos, Station};

fn main() -> Result<(), Box<dyn Error>> {
    match std::env::args().nth(1) {
        Some(interface) => greet(Station::builder().interface(interface)),
        None => greet(Station::builder()),
    }
}

fn greet(builder: Builder) -> Result<(), Box<dyn Error>> {
    let mut station = builder.open()?;
    let member = station.join("lobby", JoinOptions::new().name("greeter"))?;
    station.send(member, Qos::Atomic, b"hello")?;
    station.leave(member);

    loop {
        // With descriptors of your own, wait on them and on `station.as_fd()` for at most
        // `station.timeout()`, and then call `station.poll()`.
        station.wait(None);
        while let Some(event) = station.next_event_of(member) {
            match event {
                Event::View(view) => println!("view {}: {:?}", view.id(), view.members()),
                Event::Message(message) => {
                    println!("{}: {}", message.sender(), message.payload().escape_ascii());
                }
                Event::Confirmation(confirmation) => confirmation.result?,
                Event::Left => return Ok(station.shut_down()?),
                Event::Removed(why) => return Err(format!("removed: {why}").into()),
                _ => {}
            }
        }
    }
}

#[test]
fn it_greets_and_leaves() -> Result<(), Box<dyn Error>> {
    greet(Station::builder())
}
