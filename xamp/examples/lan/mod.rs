//! What the examples share: stations on a LAN in memory, which needs no privilege.

use std::time::Duration;

use xamp::{Event, Faults, Handle, Member, MemoryLan, Station};

pub(crate) type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Starts a station of each name. Each loses this share of the frames that reach it.
pub(crate) fn start(names: &[&str], loss: f64) -> Outcome<Vec<Handle>> {
    let lan = MemoryLan::new(1500);
    let start = |name: &&str| {
        Station::builder()
            .name(*name)
            .memory_lan(&lan) // On a real LAN: .interface("eth0")
            .faults(Faults::default().loss(loss))
            .suspect_after(Duration::from_secs(5)) // These stations share one busy machine.
            .expect(names.len())
            .spawn()
    };
    Ok(names.iter().map(start).collect::<Result<_, _>>()?)
}

/// A member gets only what is sent after it has joined, so wait until all see each other.
pub(crate) fn meet<'a>(members: impl IntoIterator<Item = &'a Member>) -> Outcome {
    let members = Vec::from_iter(members);
    for member in &members {
        let is_whole =
            |view: &xamp::View| view.is_primary() && view.members().len() == members.len();
        while !matches!(member.recv()?, Event::View(view) if is_whole(&view)) {}
    }
    Ok(())
}
