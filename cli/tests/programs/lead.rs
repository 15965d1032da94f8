//! `xamp lead`, whose commands write to one journal.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use xamp_lab::{Lab, lab_or_skip};

use crate::support::{Program, Site, cluster, until};

/// It has a child, and takes a moment to stop, so that a successor that is too early shows.
const POLITE: &str = r#"trap 'sleep 0.2; echo "stop $NAME" >> "$JOURNAL"; exit' TERM
sleep 100 & echo "start $NAME $XAMP_FENCING_TOKEN $PPID $$ $!" >> "$JOURNAL"; wait"#;
const STUBBORN: &str = r#"trap '' TERM
sleep 100 & echo "start $NAME $XAMP_FENCING_TOKEN $PPID $$ $!" >> "$JOURNAL"; wait"#;

struct Journal {
    path: PathBuf,
    _folder: TempDir,
}

impl Journal {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join("journal"), _folder: folder }
    }

    /// Starts a candidate, and waits until it is in the group.
    fn candidate(&self, site: &Site, name: &str, flags: &str, script: &str) -> Program {
        let mut command = site.xamp(&format!("lead g --as {name} {flags} -- sh -c"));
        let program =
            Program::start(command.arg(script).env("NAME", name).env("JOURNAL", &self.path));
        await_member(site, name);
        program
    }

    /// With patience enough for a loaded machine.
    fn polite(&self, site: &Site, name: &str) -> Program {
        self.candidate(site, name, "--timeout 30s --grace 30s", POLITE)
    }

    fn lines(&self) -> Vec<Vec<String>> {
        let text = fs::read_to_string(&self.path).unwrap_or_default();
        text.lines().map(|line| line.split(' ').map(str::to_owned).collect()).collect()
    }

    /// Waits for so many entries, checks that the tokens grow, and gives each entry's first words.
    #[track_caller]
    fn story(&self, entries: usize) -> Vec<String> {
        until("the journal", || self.lines().len() >= entries);
        let lines = self.lines();
        let tokens = lines.iter().filter_map(|line| Some(line.get(2)?.parse::<i64>().unwrap()));
        assert!(tokens.is_sorted_by(|one, next| one < next), "{lines:?}");
        lines.iter().map(|line| line[..2].join(" ")).collect()
    }

    /// The keeper, the shell and its child of an entry.
    fn processes(&self, entry: usize) -> [Pid; 3] {
        [3, 4, 5].map(|word| Pid::from_raw(self.lines()[entry][word].parse().unwrap()))
    }

    fn is_gone(&self, entry: usize) -> bool {
        self.processes(entry)[1..].iter().all(|&process| kill(process, None).is_err())
    }
}

fn await_member(site: &Site, name: &str) {
    until("the candidate", || {
        site.status()["groups"].to_string().contains(&format!("lead.{name}@"))
    });
}

#[test]
fn the_old_command_has_ended_before_the_next_starts_however_its_candidate_goes() {
    let (site, journal) = (Site::new(), Journal::new());
    let _station = site.serve("");
    let _older_bystander = site.join("g --listen");
    let [mut a, b, c, _d] = ["a", "b", "c", "d"].map(|name| journal.polite(&site, name));
    assert_eq!(journal.story(1), ["start a"]);

    a.signal(Signal::SIGTERM);
    assert_eq!(journal.story(3)[1..], ["stop a", "start b"]);
    assert_eq!(a.wait(), Some(0));
    b.signal(Signal::SIGKILL);
    assert_eq!(journal.story(5)[3..], ["stop b", "start c"]);
    kill(journal.processes(4)[0], Signal::SIGKILL).unwrap();
    assert_eq!(journal.story(6)[5..], ["start d"]);
    assert!([0, 2, 4].into_iter().all(|entry| journal.is_gone(entry)));
    c.await_stderr("keeper has died; joining again");
}

#[test]
fn a_paused_candidate_is_replaced_and_a_command_that_ignores_sigterm_is_killed() {
    let (site, journal) = (Site::new(), Journal::new());
    let _station = site.serve("");
    let far_ahead = 1_i64 << 61;
    let flags = format!("--timeout 2s --grace 100ms --min-token {far_ahead}");
    let a = journal.candidate(&site, "a", &flags, STUBBORN);
    journal.story(1);
    let b = journal.polite(&site, "b");
    // This view comes after b's, and a repeats its token in each.
    site.join("g --listen").await_stdout("xamp-lead busy");
    a.signal(Signal::SIGSTOP);
    assert_eq!(journal.story(2), ["start a", "start b"]);
    assert!(journal.is_gone(0));
    assert_eq!(journal.lines()[1][2], (far_ahead + 1).to_string());

    a.signal(Signal::SIGCONT);
    await_member(&site, "a");
    b.signal(Signal::SIGINT);
    assert_eq!(journal.story(4)[2..], ["stop b", "start a"]);
}

#[test]
fn a_paused_keeper_does_not_keep_the_command_alive() {
    for is_station_paused in [false, true] {
        let (site, journal) = (Site::new(), Journal::new());
        let station = site.serve("");
        let timeout = if is_station_paused { "1s" } else { "1h" };
        let a = journal.candidate(&site, "a", &format!("--timeout {timeout} --grace 0s"), STUBBORN);
        journal.story(1);
        kill(journal.processes(0)[0], Signal::SIGSTOP).unwrap();
        match is_station_paused {
            true => station.signal(Signal::SIGSTOP),
            false => a.signal(Signal::SIGTERM),
        }
        until("the command's end", || journal.is_gone(0));
    }
}

/// Plays a station whose group has one member, and whose answer to `TIME` the test chooses.
fn play_station(mut client: &UnixStream, time: &Mutex<&str>) -> io::Result<()> {
    let mut lines = BufReader::new(client).lines();
    for number in 1.. {
        let Some(line) = lines.next().transpose()? else { break };
        let said = match line.split(' ').next().unwrap() {
            "STATUS" => format!(r#"OK {number} {{"station":"s","link":"none"}}"#),
            "JOIN" => format!("VIEW g 1.a members=lead.a@s primary=yes\nOK {number}"),
            "TIME" => format!("OK {number} {}", time.lock().unwrap()),
            _ => {
                let note = lines.next().transpose()?.unwrap_or_default();
                format!("MSG g lead.a@s atomic {}\n{note}\nOK {number}", note.len())
            }
        };
        writeln!(client, "{said}")?;
    }
    Ok(())
}

#[test]
fn a_token_waits_for_a_time_that_is_agreed_and_sure_enough() {
    let waits = [
        ("1000 error=0 base=1 agreed=no", "have not agreed on the time"),
        ("1000 error=300000000 base=1 agreed=yes", "the clock's error is 300ms"),
    ];
    let candidates = waits.map(|(time, complaint)| {
        let (site, time) = (Site::new(), Arc::new(Mutex::new(time)));
        let (listener, told) = (UnixListener::bind(&site.socket).unwrap(), Arc::clone(&time));
        thread::spawn(move || {
            listener.incoming().flatten().for_each(|client| _ = play_station(&client, &told));
        });
        // That is shorter than the wait between the reading below and its claim.
        let program = site.run("lead g --as a --timeout 190ms -- printenv XAMP_FENCING_TOKEN");
        (site, program, time, complaint)
    });
    for (_site, mut program, time, complaint) in candidates {
        program.await_stderr(complaint);
        *time.lock().unwrap() = "5000000000 error=100000000 base=2 agreed=yes";
        assert_eq!((program.wait(), program.stdout()), (Some(0), "5100001\n".into()));
    }
}

#[test]
fn a_command_that_ends_gives_its_status_and_tokens_grow_when_nobody_remembers_them() {
    let (site, journal) = (Site::new(), Journal::new());
    let script = r#"sleep 100 & echo "ran a $XAMP_FENCING_TOKEN 0 $$ $!" >> "$JOURNAL"; exit 7"#;
    for _ in 0..2 {
        let _station = site.serve("");
        for _ in 0..3 {
            let mut command = site.xamp("lead g --timeout 30s -- sh -c");
            let mut program = Program::start(command.arg(script).env("JOURNAL", &journal.path));
            assert_eq!((program.wait(), program.stderr().lines().count()), (Some(7), 1));
        }
        let mut missing = site.run("lead g --timeout 30s -- /no/such/program");
        assert!(missing.wait() == Some(127) && missing.stderr().contains("cannot run"));
    }
    assert!(journal.story(6).len() == 6 && (0..6).all(|entry| journal.is_gone(entry)));
    site.run("lead g -- true").fails(1, ["socket", "is xampd running"]);
    site.run("lead g --timeout 1 -- true").fails(2, ["--timeout", "with its unit"]);
}

#[test]
fn a_leader_that_was_cut_off_stops_and_comes_back_behind_the_others() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let ((sites, _stations), journal) = (cluster(&lab, ["--expect 3"; 3]), Journal::new());
    let _a = journal.polite(&sites[0], "a");
    // An idle candidate on the oldest station is cut off too.
    let _idle = journal.polite(&sites[0], "idle");
    let b = journal.polite(&sites[1], "b");
    let _c = journal.polite(&sites[2], "c");
    assert_eq!(journal.story(1), ["start a"]);

    lab.host(0).set_plugged(false).unwrap();
    let mut overlapping = journal.story(3).split_off(1);
    overlapping.sort();
    assert_eq!(overlapping, ["start b", "stop a"]);
    lab.host(0).set_plugged(true).unwrap();
    ["a", "idle"].into_iter().for_each(|name| await_member(&sites[1], name));
    b.signal(Signal::SIGTERM);
    assert_eq!(journal.story(5)[3..], ["stop b", "start c"]);
    assert!(!b.stderr().contains("joining again"));
}

#[test]
fn the_command_stops_when_its_station_hangs_or_dies() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let ((sites, stations), journal) = (cluster(&lab, ["--expect 3"; 3]), Journal::new());
    let _a = journal.candidate(&sites[0], "a", "--timeout 1500ms", POLITE);
    let _b = journal.polite(&sites[1], "b");
    assert_eq!(journal.story(1), ["start a"]);

    stations[0].signal(Signal::SIGSTOP);
    assert_eq!(journal.story(3)[1..], ["stop a", "start b"]);
    stations[0].signal(Signal::SIGCONT);
    await_member(&sites[1], "a");
    stations[1].signal(Signal::SIGKILL);
    assert_eq!(journal.story(5)[3..], ["stop b", "start a"]);
}

#[test]
fn without_expect_it_refuses_or_else_a_merge_leaves_one_leader_with_the_highest_token() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    lab.host(1).set_plugged(false).unwrap();
    let (sites, journal) = ([Site::new(), Site::new()], Journal::new());
    let _stations = [0, 1].map(|it| sites[it].serve_on(lab.host(it), &format!("--name s{it}")));
    sites[0].run("lead g -- true").fails(1, ["no --expect", "--allow-split"]);

    let flags = "--allow-split --timeout 30s";
    let _a = journal.candidate(&sites[0], "a", flags, POLITE);
    journal.story(1);
    let _b = journal.candidate(&sites[1], "b", flags, POLITE);
    assert_eq!(journal.story(2), ["start a", "start b"]);
    lab.host(1).set_plugged(true).unwrap();
    until("one leader, which is the last to have started", || {
        let story = journal.story(2);
        let starts = (0..story.len()).filter(|&entry| story[entry].starts_with("start"));
        starts.rev().enumerate().all(|(age, entry)| journal.is_gone(entry) == (age > 0))
    });
}
