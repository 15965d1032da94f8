//! Three spawned stations keep one account. All of them withdraw at once over a lossy LAN, and all
//! grant and refuse the same withdrawals, because they see them in the same order.
//!
//!     cargo run -p xamp --example ledger

use std::error::Error;
use std::thread;

use xamp::{Event, Faults, Member, MemoryLan, Qos, Station};

type Failure = Box<dyn Error + Send + Sync>;

const BRANCHES: [&str; 3] = ["north", "east", "south"];
const WITHDRAWALS: [u8; 2] = [30, 25];

fn main() -> Result<(), Failure> {
    let lan = MemoryLan::new(1500);
    let mut branches = Vec::new();
    for name in BRANCHES {
        let station = Station::builder()
            .name(name)
            .memory_lan(&lan) // On a real LAN: .interface("eth0")
            .faults(Faults::default().loss(0.05))
            .expect(BRANCHES.len())
            .spawn()?;
        let member = station.join("account")?;
        branches.push(thread::spawn(move || keep_account(&member)));
    }

    let mut ledgers = Vec::new();
    for branch in branches {
        ledgers.push(branch.join().expect("a branch panicked")?);
    }
    assert!(ledgers.iter().all(|ledger| *ledger == ledgers[0]));
    println!("All three ledgers read:\n{}", ledgers[0].join("\n"));
    Ok(())
}

fn keep_account(member: &Member) -> Result<Vec<String>, Failure> {
    // A member gets only what is sent after it has joined, so wait for everybody.
    while !matches!(member.recv()?, Event::View(view) if view.members().len() == BRANCHES.len()) {}
    for amount in WITHDRAWALS {
        member.send(Qos::Atomic, &[amount])?;
    }

    let mut balance = 100_u8;
    let mut ledger = Vec::new();
    while ledger.len() < BRANCHES.len() * WITHDRAWALS.len() {
        let Event::Message(message) = member.recv()? else { continue };
        let &[amount] = message.payload() else { continue };
        let verdict = if amount <= balance { "granted" } else { "refused" };
        balance = balance.checked_sub(amount).unwrap_or(balance);
        let branch = message.sender().station();
        ledger.push(format!("{branch:>5} asks for {amount}: {verdict}, {balance} left"));
    }
    Ok(ledger)
}

#[test]
fn the_ledgers_agree() -> Result<(), Failure> {
    main()
}
