//! Cyclone DDS, through its own `ddsperf`: reliable, with no order across senders and no agreement.
//!
//! That tool keeps its own time, and reports once a second. Its latency is half of a round trip.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use xamp_lab::{INTERFACE, Lab};

use super::find_program;
use crate::rounds::Rounds;
use crate::speed::Speed;

/// Its own header is part of a message's size.
pub(super) const SMALLEST_BYTES: usize = 12;

/// The reports up to here are left out. Finding the peers takes about 0.2 s of a subscriber's time.
const WARM_UP_SECONDS: f64 = 1.3;

/// Why it cannot be measured here.
pub(super) fn obstacle() -> Option<String> {
    let missing = "it is not installed: sudo apt install cyclonedds-tools";
    find_program("ddsperf").is_none().then(|| missing.to_owned())
}

pub(super) fn measure(lab: &Lab, size: usize, time: Duration) -> Result<Speed> {
    let seconds = WARM_UP_SECONDS + time.as_secs_f64().ceil();
    let outputs = run(lab, [&format!("ping size {size}"), "pong"], seconds)?;
    let slowest = |key| {
        let peers = by_peer(&outputs[0]);
        let medians = peers.iter().map(|lines| once_warm(lines, key).median());
        let slowest = medians.reduce(f64::max).filter(|time| time.is_finite());
        slowest.with_context(|| format!("ddsperf has timed nothing: {:?}", outputs[0]))
    };
    let (p50_ns, p99_ns) = (1e3 * slowest("50%")?, 1e3 * slowest("99%")?);

    let outputs = run(lab, [&format!("pub size {size}"), "sub"], seconds)?;
    let mut messages_per_s = f64::INFINITY;
    for output in &outputs[1..] {
        let lines: Vec<_> = output.lines().filter(|line| line.contains(" kS/s")).collect();
        let rates = once_warm(&lines, "rate");
        ensure!(!rates.is_empty(), "ddsperf has counted nothing: {output:?}");
        messages_per_s = messages_per_s.min(1e3 * rates.median());
    }
    Ok(Speed { p50_ns, p99_ns, messages_per_s })
}

/// Runs the first mode on the first host and the second on all others, and returns their outputs.
fn run(lab: &Lab, [first, others]: [&str; 2], seconds: f64) -> Result<Vec<String>> {
    let program = find_program("ddsperf").context("ddsperf has gone")?;
    let config = format!(
        r#"<General><Interfaces><NetworkInterface name="{INTERFACE}"/></Interfaces></General>"#
    );
    let mut processes = Vec::new();
    for (index, host) in lab.hosts().iter().enumerate().rev() {
        let mut command = Command::new(&program);
        command.arg(format!("-D{seconds}")).arg(format!("-Qminmatch:{}", lab.hosts().len() - 1));
        let mode = if index == 0 { first } else { others };
        // A subscriber listens only after this wait. If the publisher has filled its reader by then,
        // nothing more arrives to wake it, and it counts nothing.
        if mode != "sub" {
            command.arg(format!("-Qinitwait:{}", crate::PATIENCE.as_secs()));
        }
        command.args(mode.split(' '));
        command.env("CYCLONEDDS_URI", &config).stdin(Stdio::null()).stdout(Stdio::piped());
        processes.push(host.start(command.stderr(Stdio::null()))?);
    }
    let finish = |mut process: xamp_lab::Process| {
        let mut output = String::new();
        process.take_stdout().context("no output")?.read_to_string(&mut output)?;
        // It fails for a lost sample, and for a peer that it has not found.
        let exit = process.wait()?;
        ensure!(exit.success(), "ddsperf failed ({exit}): {output:?}");
        Ok(output)
    };
    processes.into_iter().rev().map(finish).collect()
}

/// The lines with times, for each peer that answered.
fn by_peer(output: &str) -> Vec<Vec<&str>> {
    let peer = |line: &&str| line.split_whitespace().nth(2).map(str::to_owned);
    let mut lines: Vec<_> = output.lines().filter(|line| line.contains(" 50% ")).collect();
    lines.sort_by_key(peer);
    lines.chunk_by(|one, other| peer(one) == peer(other)).map(<[_]>::to_vec).collect()
}

/// The number that follows `key`, in each line after the warm-up.
fn once_warm(lines: &[&str], key: &str) -> Rounds {
    let number = |line: &&str| {
        let word = line.split_whitespace().skip_while(|&word| word != key).nth(1)?;
        word.trim_end_matches("us").parse().ok()
    };
    let mut rounds = Rounds::default();
    let time = |line: &str| line.split_whitespace().nth(1)?.parse().ok();
    let warm = lines.iter().filter(|line| time(line) > Some(WARM_UP_SECONDS));
    warm.filter_map(number).for_each(|number| rounds.add(number));
    rounds
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_peer_is_read_apart_and_without_the_warm_up() {
        let output = "[7] participant b:8: new\n\
                      [7] 1.0  b:8 size 64 mean 90us 50% 80.5us 99% 300us\n\
                      [7] 1.0  c:9 size 64 mean 90us 50% 70.5us 99% 300us\n\
                      [7] 2.0  b:8 size 64 mean 40us 50% 30.5us 99% 100us\n\
                      [7] 2.0  c:9 size 64 mean 40us 50% 35.5us 99% 100us\n";
        let medians = by_peer(output).into_iter().map(|it| once_warm(&it, "50%").median());
        assert_eq!(Vec::from_iter(medians), [30.5, 35.5]);
    }
}
