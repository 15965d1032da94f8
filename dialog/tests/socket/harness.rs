//! Servers on threads of their own, and clients that speak raw text.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;
use xamp::{Builder, Faults, Station};
use xamp_abstract_net::MemoryLan;
use xamp_dialog::{Client, Server, ServerBuilder, Stopper};

/// Long enough for a loaded machine. A test that passes never waits for it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "still waiting for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// A station that takes no slow thread for a failure.
pub(crate) fn station(name: &str) -> Builder {
    Station::builder().name(name).suspect_after(Duration::from_secs(10)).remove_after(PATIENCE)
}

/// A station and its socket.
pub(crate) struct Node {
    pub(crate) path: PathBuf,
    pub(crate) stopper: Stopper,
    thread: Option<JoinHandle<io::Result<()>>>,
    _folder: TempDir,
}

impl Node {
    pub(crate) fn start(station: Builder) -> Self {
        Self::start_with(station, |_| {})
    }

    pub(crate) fn start_with(station: Builder, prepare: impl FnOnce(&mut Server)) -> Self {
        Self::launch(station, |server| server, |server, _| prepare(server))
    }

    pub(crate) fn start_limited(
        station: Builder,
        limit: impl FnOnce(ServerBuilder) -> ServerBuilder,
    ) -> Self {
        Self::launch(station, limit, |_, _| {})
    }

    pub(crate) fn launch(
        station: Builder,
        limit: impl FnOnce(ServerBuilder) -> ServerBuilder,
        prepare: impl FnOnce(&mut Server, &mut Station),
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("xamp.sock");
        let mut server = limit(Server::builder(&path)).bind().unwrap();
        let (stopper, mut station) = (server.stopper(), station.open().unwrap());
        prepare(&mut server, &mut station);
        let thread = thread::Builder::new().name("server".into()).spawn(|| server.run(station));
        Self { path, stopper, thread: Some(thread.unwrap()), _folder: folder }
    }

    /// Station `s1`, with no link.
    pub(crate) fn alone() -> Self {
        Self::start(station("s1"))
    }

    /// Stations `s1` and `s2`, in one station view.
    pub(crate) fn pair() -> [Self; 2] {
        let lan = MemoryLan::new(1500);
        Self::together(["s1", "s2"].map(|name| station(name).memory_lan(&lan)))
    }

    /// Stations `s1` to `s3`, each of which loses this share of what reaches it.
    pub(crate) fn trio(loss: [f64; 3]) -> [Self; 3] {
        let lan = MemoryLan::new(1500);
        Self::together(std::array::from_fn(|index| {
            let station = station(&format!("s{}", index + 1)).memory_lan(&lan);
            station.faults(Faults::default().loss(loss[index]))
        }))
    }

    pub(crate) fn together<const N: usize>(stations: [Builder; N]) -> [Self; N] {
        let nodes = stations.map(Self::start);
        let sees_all = |node: &Self| node.status()["stations"].as_array().unwrap().len() == N;
        until("the stations to meet", || nodes.iter().all(sees_all));
        nodes
    }

    pub(crate) fn client(&self) -> Client {
        let mut client = Client::connect(&self.path).unwrap();
        client.set_timeout(Some(PATIENCE)).unwrap();
        client
    }

    pub(crate) fn status(&self) -> Value {
        self.client().status().unwrap()
    }

    pub(crate) fn counter(&self, name: &str) -> u64 {
        self.status()["counters"][name].as_u64().unwrap()
    }

    /// A new connection, on which `text` has been written.
    pub(crate) fn say(&self, text: impl AsRef<[u8]>) -> Raw {
        let mut raw = Raw::new(UnixStream::connect(&self.path).unwrap());
        raw.say(text);
        raw
    }

    /// A connection whose first request, a join of `g` with these options, has been confirmed.
    pub(crate) fn member(&self, options: &str) -> Raw {
        let mut raw = self.say(format!("JOIN g {options}\n"));
        raw.skip_to("OK 1");
        raw
    }

    pub(crate) fn wait_for_end(&mut self) {
        if let Some(thread) = self.thread.take() {
            until("the server to end", || thread.is_finished());
            thread.join().unwrap().unwrap();
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.stopper.stop();
        if !thread::panicking() {
            self.wait_for_end();
        }
    }
}

/// What `nc -U` is to a person.
pub(crate) struct Raw(BufReader<UnixStream>);

impl Raw {
    pub(crate) fn new(stream: UnixStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    pub(crate) fn stream(&self) -> &UnixStream {
        self.0.get_ref()
    }

    pub(crate) fn say(&mut self, text: impl AsRef<[u8]>) {
        self.stream().write_all(text.as_ref()).unwrap();
    }

    /// Repeats `text` until the station has taken nothing for a while, which must be before 64 MiB.
    /// Returns how many times it was written whole.
    pub(crate) fn say_until_pushed_back(&mut self, text: &[u8]) -> usize {
        let batch = text.repeat(1 + 65_536 / text.len());
        self.stream().set_write_timeout(Some(Duration::from_millis(300))).unwrap();
        let mut total_bytes = 0;
        loop {
            match self.stream().write(&batch[total_bytes % batch.len()..]) {
                Ok(count) => total_bytes += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => panic!("{error}"),
            }
            assert!(total_bytes < 64 << 20, "the station reads without bound");
        }
        total_bytes / text.len()
    }

    pub(crate) fn half_close(&mut self) {
        self.stream().shutdown(Shutdown::Write).unwrap();
    }

    fn next_line(&mut self) -> Option<String> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() == ErrorKind::ConnectionReset => None,
            result => (result.unwrap() > 0).then(|| line.strip_suffix('\n').unwrap().to_owned()),
        }
    }

    pub(crate) fn line(&mut self) -> String {
        self.next_line().expect("the connection was closed")
    }

    pub(crate) fn read_exact(&mut self, bytes: &mut [u8]) {
        self.0.read_exact(bytes).unwrap();
    }

    /// The next line that holds `part`.
    pub(crate) fn skip_to(&mut self, part: &str) -> String {
        std::iter::repeat_with(|| self.line()).find(|line| line.contains(part)).unwrap()
    }

    /// The payload of the next message, if it is one line.
    pub(crate) fn payload(&mut self) -> String {
        self.skip_to("MSG ");
        self.line()
    }

    /// Every line up to and including the confirmation of this request.
    pub(crate) fn through_answer(&mut self, number: usize) -> Vec<String> {
        let (ok, error, mut lines) = (format!("OK {number}"), format!("ERR {number} "), Vec::new());
        while !lines.last().is_some_and(|line: &String| *line == ok || line.starts_with(&error)) {
            lines.push(self.line());
        }
        lines
    }

    /// Every line until the station closes the connection.
    pub(crate) fn rest(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.next_line()).collect()
    }

    /// Writes `text` while `read` reads.
    pub(crate) fn say_while<T>(&mut self, text: &str, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut writer = Self::new(self.stream().try_clone().unwrap());
        thread::scope(|scope| {
            scope.spawn(move || writer.say(text));
            read(self)
        })
    }

    /// Half-closes, and returns the rest.
    pub(crate) fn finish(mut self) -> Vec<String> {
        self.half_close();
        self.rest()
    }
}

/// The outcome of each request from number `first` on: `OK`, or the error's code. It checks that
/// none was passed over or answered twice.
pub(crate) fn outcomes(lines: &[String], first: usize) -> Vec<&str> {
    let mut answers: Vec<(usize, &str)> = (lines.iter())
        .filter_map(|line| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["OK", number, ..] => Some((number.parse().unwrap(), "OK")),
            ["ERR", number, code, _] => Some((number.parse().unwrap(), code)),
            _ => None,
        })
        .collect();
    answers.sort_unstable();
    let check = |((number, outcome), expected)| {
        assert_eq!(number, expected, "not exactly one confirmation for each request");
        outcome
    };
    answers.into_iter().zip(first..).map(check).collect()
}

/// The payloads among lines, if each is one line.
pub(crate) fn payloads(lines: &[String]) -> Vec<&str> {
    lines.windows(2).filter(|pair| pair[0].starts_with("MSG ")).map(|pair| &*pair[1]).collect()
}

pub(crate) fn send(qos: &str, payload: &str) -> String {
    format!("SEND g {qos} {}\n{payload}\n", payload.len())
}
