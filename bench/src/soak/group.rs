//! One group: its members, the logs of those that have gone, and the checker's verdict.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use xamp::{Qos, Rules};
use xamp_sim::{Faults, History, MemberLog};

use super::member::{Member, Order, Remains};

pub(super) struct Group {
    pub(super) name: String,
    /// When its members all leave, so that its logs can be judged and dropped.
    pub(super) retires_at: Instant,
    pub(super) is_retired: bool,
    /// What each member asks for.
    pub(super) rules: Option<Rules>,
    pub(super) members: Vec<Member>,
    pub(super) history: History,
}

impl Group {
    pub(super) fn new(name: String, rules: Option<Rules>, retires_at: Instant) -> Self {
        let history = History { expect: true, faults: Faults::Splits, ..History::default() };
        Self { name, retires_at, is_retired: false, rules, members: Vec::new(), history }
    }

    pub(super) fn staying(&mut self) -> impl Iterator<Item = &mut Member> {
        self.members.iter_mut().filter(|member| !member.is_going)
    }

    pub(super) fn order_all(&mut self, order: Order) {
        self.staying().for_each(|member| member.order(order));
    }

    /// Takes the logs of the members that have gone.
    pub(super) fn collect(&mut self) -> Result<()> {
        self.take_logs(Member::has_ended)
    }

    /// Takes all logs.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.take_logs(|_| true)
    }

    /// Each stays in the group until the last has handed in its log.
    fn take_logs(&mut self, is_due: fn(&Member) -> bool) -> Result<()> {
        let (mut connections, mut first_error) = (Vec::new(), Ok(()));
        for member in self.members.extract_if(.., |member| is_due(member)) {
            let Remains { log, outcome, connection } = member.finish()?;
            first_error = first_error.and(outcome.context(format!("the member {}", log.name)));
            self.history.members.push(log);
            connections.push(connection);
        }
        first_error
    }

    /// Why the members are not at rest in one primary view of just themselves, with every send
    /// confirmed and, if there is a `round`, with all of its probes.
    pub(super) fn unrest(&self, round: Option<u64>) -> Option<String> {
        let (view, count) = (self.members.first()?.glance.lock().view.clone(), self.members.len());
        self.members.iter().find_map(|member| {
            let glance = member.glance.lock();
            let why = if member.is_going {
                "cannot leave"
            } else if glance.view != view || glance.members != count || !glance.primary {
                "is not in a primary view of all"
            } else if glance.open_sends > 0 {
                "has unconfirmed sends"
            } else if round.is_some_and(|round| glance.probes != (round, Qos::ALL.len() * count)) {
                "lacks messages"
            } else {
                return None;
            };
            Some(format!("{} in {} of {count} members {why}: {glance:?}", member.name, self.name))
        })
    }

    pub(super) fn judge(&self) -> Result<()> {
        let violations: Vec<_> = self.history.check().iter().map(ToString::to_string).collect();
        if !violations.is_empty() {
            bail!("the checker finds:\n{}", violations.join("\n"));
        }
        Ok(())
    }

    /// Writes the logs for people to read.
    pub(super) fn save(&self, folder: &Path) -> io::Result<()> {
        let path = folder.join(&self.name).with_extension("history");
        let mut file = BufWriter::new(File::create(path)?);
        self.history.members.iter().try_for_each(|log| write_log(&mut file, log))?;
        file.flush()
    }
}

fn write_log(file: &mut impl Write, log: &MemberLog) -> io::Result<()> {
    let MemberLog { name, leaving, stalled, crashed, abandoned, .. } = log;
    writeln!(
        file,
        "{name} leaving={leaving} stalled={stalled} crashed={crashed} died={abandoned}"
    )?;
    let mut sends = log.sends.iter().zip(1..).peekable();
    for position in 0..=log.events.len() {
        while let Some((send, request)) = sends.next_if(|(send, _)| send.after_events <= position) {
            writeln!(file, "{name} sends {} {} as request {request}", send.qos, send.payload)?;
        }
        if let Some(entry) = log.events.get(position) {
            writeln!(file, "{name} {entry}")?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::{fs, thread};

    use fastrand::Rng;
    use xamp::Station;
    use xamp_dialog::{Client, Server};
    use xamp_sim::Entry;

    use super::super::transcript::Transcript;
    use super::*;
    use crate::PATIENCE;
    use crate::cluster::Doom;

    fn await_rest(group: &Group, round: Option<u64>) {
        let start = Instant::now();
        while let Some(why) = group.unrest(round) {
            assert!(start.elapsed() < 3 * PATIENCE, "{why}");
            thread::sleep(PATIENCE / 2000);
        }
    }

    /// Two of the soak's own members, on one real station, through a round of probes.
    fn recorded_group(folder: &Path) -> Group {
        let server = Server::builder(folder.join("sock")).bind().unwrap();
        let (path, stopper) = (server.path().to_owned(), server.stopper());
        let station = Station::builder().name("s").open().unwrap();
        let serving = thread::spawn(move || server.run(station));

        let mut group = Group::new("g".into(), None, Instant::now());
        for name in ["ann@s", "bob@s"] {
            let transcript = Transcript::new(MemberLog::new("g", name), Doom::default());
            let client = Client::connect(&path).unwrap();
            group
                .members
                .push(Member::spawn(0, client, transcript, 1e3, Rng::with_seed(1)).unwrap());
        }
        group.order_all(Order::Hush);
        await_rest(&group, None);
        group.order_all(Order::Probe(1));
        await_rest(&group, Some(1));
        group.finish().unwrap();
        group.history.settled = true;
        stopper.stop();
        serving.join().unwrap().unwrap();
        group
    }

    #[test]
    fn a_true_recording_passes_and_a_doctored_one_fails() {
        let folder = tempfile::tempdir().unwrap();
        let mut group = recorded_group(folder.path());
        group.judge().unwrap();

        let recorded = group.history.clone();
        let events = &recorded.members[1].events;
        let last = |test: fn(&Entry) -> bool| -> Vec<_> {
            (0..events.len()).rev().filter(|&position| test(&events[position])).collect()
        };
        let atomic = last(|entry| matches!(entry, Entry::Delivery { qos: Qos::Atomic, .. }));
        let confirmation = last(|entry| matches!(entry, Entry::Confirmation { .. }))[0];
        let mut expect = |rule: &str, doctor: &dyn Fn(&mut Vec<Entry>)| {
            group.history = recorded.clone();
            doctor(&mut group.history.members[1].events);
            let verdict = group.judge().unwrap_err().to_string();
            assert!(verdict.contains(&format!("{rule} in group g")), "{verdict}");
        };
        expect("TotalOrder", &|events| events.swap(atomic[0], atomic[1]));
        expect("Uniformity", &|events| drop(events.remove(atomic[0])));
        expect("NoDuplicates", &|events| events.push(events[atomic[0]].clone()));
        expect("Confirmation", &|events| drop(events.remove(confirmation)));

        group.save(folder.path()).unwrap();
        let saved = fs::read_to_string(folder.path().join("g.history")).unwrap();
        assert!(saved.contains("ann@s sends atomic") && saved.contains("bob@s delivers reliable"));
    }
}
