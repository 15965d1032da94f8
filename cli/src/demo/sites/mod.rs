//! `xamp demo --sites`: a group in two sites, through a cut and its healing.
//!
//! This file is the script. The servers and stations run on a `network`, and each site has a
//! `witness`, whose news is judged in the end (`verdict`).

mod network;
mod remote;
mod verdict;
mod witness;

use std::thread;
use std::time::{Duration, Instant};

use xamp_dialog::directory::Register;

use self::network::Network;
use self::witness::Witness;
use super::tell;
use crate::exit::Stop;

const GROUP: &str = "demo";
const ROOT: &str = "/";
/// The second is the one that is cut off.
const SITES: [&str; 2] = ["/paris", "/boston"];
/// Each station's name, its member's, and the index of its site.
const CAST: [(&str, &str, usize); 3] = [("s1", "ann", 0), ("s2", "bob", 1), ("s3", "cat", 1)];
const DELAY: Duration = Duration::from_millis(30);
const TICK: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) fn run(memory: bool) -> Result<(), Stop> {
    let (network, mut members, mut witnesses) = Network::start(memory)?;
    let [near, far] = SITES;
    let (delay, place) = (DELAY.as_millis(), network.place());
    tell(format_args!("1. A root and two sites start, {delay} ms apart, {place}."))?;
    wait_for("the tree", || Ok(witnesses.iter_mut().all(Witness::sees_whole_tree)))?;
    witnesses[0].show_tree()?;

    tell(format_args!("2. Each site watches the group {GROUP}, and three members register."))?;
    witnesses.iter_mut().try_for_each(Witness::watch)?;
    for (client, (_, name, _)) in members.iter_mut().zip(CAST) {
        let request = client.register(Register::new(GROUP, ROOT).name(name))?;
        client.wait(request)?;
    }
    await_right_answers(&mut witnesses, false)?;

    tell(format_args!("3. {far} is cut off in silence, so each side first waits for the other."))?;
    network.set_cut(true);
    let seconds = await_right_answers(&mut witnesses, true)?;
    tell(format_args!("   After {seconds:.1} s each side lists just its own members. In {near}:"))?;
    witnesses[0].show_tree()?;

    tell("4. The cut is healed.")?;
    network.set_cut(false);
    let seconds = await_right_answers(&mut witnesses, false)?;
    tell(format_args!("   After {seconds:.1} s both sides list all three again. In {near}:"))?;
    wait_for("the tree", || Ok(witnesses.iter_mut().all(Witness::sees_whole_tree)))?;
    witnesses[0].show_tree()?;

    witnesses.iter_mut().try_for_each(Witness::read)?;
    tell(format_args!("\n{}", verdict::judge([&witnesses[0].news, &witnesses[1].news])?))
}

/// Returns the seconds until each watch and each resolve has exactly the reachable members.
fn await_right_answers(witnesses: &mut [Witness], is_cut: bool) -> Result<f64, Stop> {
    let start = Instant::now();
    wait_for("the right answers", || {
        witnesses.iter_mut().try_fold(true, |are_right, it| Ok(it.is_right(is_cut)? && are_right))
    })?;
    Ok(start.elapsed().as_secs_f64())
}

fn wait_for(goal: &str, mut is_reached: impl FnMut() -> Result<bool, Stop>) -> Result<(), Stop> {
    let give_up = Instant::now() + PATIENCE;
    while !is_reached()? {
        if Instant::now() > give_up {
            return Err(Stop::Failed(format!("the demo waited {PATIENCE:?} for {goal}")));
        }
        thread::sleep(TICK);
    }
    Ok(())
}
