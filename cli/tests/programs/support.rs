use std::fs::{self, File};
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rustix::thread::{CapabilitiesSecureBits, set_capabilities_secure_bits};
use serde_json::Value;
use tempfile::TempDir;
use xamp_lab::{Host, INTERFACE, Lab};

pub(crate) const XAMP: &str = env!("CARGO_BIN_EXE_xamp");
pub(crate) const XAMPD: &str = env!("CARGO_BIN_EXE_xampd");

#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let give_up = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < give_up, "still waiting for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Whether this is root, and not only that of a user namespace.
pub(crate) fn is_machines_root() -> bool {
    let map = fs::read_to_string("/proc/self/uid_map").unwrap();
    nix::unistd::geteuid().is_root() && map.contains("4294967295")
}

/// Runs `work` on a thread whose programs get no capabilities, even as root.
pub(crate) fn unprivileged<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        let worker = scope.spawn(|| {
            // It fails for a user who has nothing to give up.
            _ = set_capabilities_secure_bits(CapabilitiesSecureBits::NO_ROOT);
            work()
        });
        worker.join().unwrap()
    })
}

/// A running program whose output goes to files. Dropping it kills it.
pub(crate) struct Program {
    pub(crate) child: Child,
    folder: TempDir,
}

impl Program {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self::start_with(command, |_| {})
    }

    /// `redirect` may send an output elsewhere.
    pub(crate) fn start_with(command: &mut Command, redirect: impl FnOnce(&mut Command)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| File::create(folder.path().join(name)).unwrap();
        redirect(command.stdin(Stdio::piped()).stdout(file("out")).stderr(file("err")));
        Self { child: command.spawn().unwrap(), folder }
    }

    pub(crate) fn input(&mut self) -> &mut ChildStdin {
        self.child.stdin.as_mut().unwrap()
    }

    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.input().write_all(bytes.as_ref()).unwrap();
        self
    }

    pub(crate) fn output(&self) -> Vec<u8> {
        fs::read(self.folder.path().join("out")).unwrap()
    }

    pub(crate) fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.output()).into_owned()
    }

    pub(crate) fn stderr(&self) -> String {
        fs::read_to_string(self.folder.path().join("err")).unwrap()
    }

    #[track_caller]
    pub(crate) fn await_stdout(&self, text: &str) {
        until(&format!("{text:?} in the output"), || self.stdout().contains(text));
    }

    #[track_caller]
    pub(crate) fn await_stderr(&self, text: &str) {
        until(&format!("{text:?} on standard error"), || self.stderr().contains(text));
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    /// Waits for the exit status, which a program that a signal ended does not have.
    #[track_caller]
    pub(crate) fn wait(&mut self) -> Option<i32> {
        until("the program to end", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }

    /// Ends the input, and expects success.
    #[track_caller]
    pub(crate) fn succeeds(&mut self) -> &Self {
        self.child.stdin.take();
        assert_eq!(self.wait(), Some(0));
        self
    }

    /// Expects this status, and one line that holds the cause and the cure.
    #[track_caller]
    pub(crate) fn fails(&mut self, status: i32, [cause, cure]: [&str; 2]) {
        self.child.stdin.take();
        assert_eq!(self.wait(), Some(status));
        let complaint = self.stderr();
        assert_eq!(complaint.lines().count(), 1, "{complaint}");
        assert!(complaint.contains(cause) && complaint.contains(cure), "{complaint}");
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("--- a program's standard error:\n{}", self.stderr());
        }
    }
}

/// A place for one station's socket.
pub(crate) struct Site {
    pub(crate) folder: TempDir,
    pub(crate) socket: PathBuf,
}

impl Site {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { socket: folder.path().join("xamp.sock"), folder }
    }

    pub(crate) fn xampd(&self, flags: &str) -> Command {
        let mut command = Command::new(XAMPD);
        command.arg("--socket").arg(&self.socket).args(flags.split_whitespace());
        command.current_dir(self.folder.path());
        command
    }

    pub(crate) fn xamp(&self, words: &str) -> Command {
        let mut command = Command::new(XAMP);
        command.env("XAMP_SOCKET", &self.socket).args(words.split_whitespace());
        command
    }

    pub(crate) fn run(&self, words: &str) -> Program {
        Program::start(&mut self.xamp(words))
    }

    /// Starts a station, and waits until its socket listens.
    #[track_caller]
    pub(crate) fn serve(&self, flags: &str) -> Program {
        let mut station = Program::start(&mut self.xampd(flags));
        until("the socket", || {
            assert!(station.child.try_wait().unwrap().is_none(), "xampd has exited");
            UnixStream::connect(&self.socket).is_ok()
        });
        station
    }

    /// The long patience keeps a loaded machine from passing for a failure.
    pub(crate) fn serve_on(&self, host: &Host, flags: &str) -> Program {
        let flags = format!("--interface {INTERFACE} --suspect-after 2s {flags}");
        host.run(|| self.serve(&flags)).unwrap()
    }

    pub(crate) fn status(&self) -> Value {
        serde_json::from_slice(&self.run("status --json").succeeds().output()).unwrap()
    }

    #[track_caller]
    pub(crate) fn await_stations(&self, count: usize) {
        until("the stations", || self.status()["stations"].as_array().unwrap().len() == count);
    }

    /// Waits until `xamp status` names a station with this symptom.
    #[track_caller]
    pub(crate) fn await_trouble(&self, station: &str, symptom: &str) {
        let line = format!(" {station}: {symptom}: ");
        until(&line, || self.run("status").succeeds().stdout().contains(&line));
    }

    #[track_caller]
    pub(crate) fn await_primary(&self, primary: bool) {
        until("the right kind of view", || {
            let status = self.status();
            !status["view"].is_null() && status["primary"] == primary
        });
    }

    /// Runs `xamp join`, and waits for its first view.
    #[track_caller]
    pub(crate) fn join(&self, words: &str) -> Program {
        let member = self.run(&format!("join {words}"));
        until("a view", || (member.stderr() + &member.stdout()).contains("view"));
        member
    }
}

/// Starts s1, s2 and so on, one on each host, and waits until they have met.
pub(crate) fn cluster<const N: usize>(lab: &Lab, flags: [&str; N]) -> ([Site; N], [Program; N]) {
    let sites = flags.map(|_| Site::new());
    let stations = std::array::from_fn(|index| {
        sites[index].serve_on(lab.host(index), &format!("--name s{} {}", index + 1, flags[index]))
    });
    sites.iter().for_each(|site| site.await_stations(N));
    (sites, stations)
}
