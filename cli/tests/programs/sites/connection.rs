//! A station's socket, spoken as text so that no client library stands between.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// The entries of some members.
pub(super) type Entries = BTreeSet<String>;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Line(pub(super) String);

impl Line {
    pub(super) fn verb(&self) -> &str {
        self.0.split(' ').next().unwrap()
    }

    /// What is left out is empty.
    pub(super) fn field(&self, key: &str) -> &str {
        let value = self.0.split(' ').find_map(|word| word.strip_prefix(key)?.strip_prefix('='));
        value.unwrap_or_default()
    }

    pub(super) fn entries(&self, key: &str) -> Entries {
        let listed = Vec::from_iter(self.field(key).split_terminator(','));
        let entries = Entries::from_iter(listed.iter().map(|&entry| entry.to_owned()));
        assert_eq!(entries.len(), listed.len(), "a member is listed twice: {self:?}");
        entries
    }
}

pub(super) struct Connection {
    stream: UnixStream,
    confirmations: Receiver<Line>,
    indications: Arc<Mutex<Vec<Line>>>,
}

impl Connection {
    pub(super) fn open(socket: &Path) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        let (reader, (confirm, confirmations)) = (stream.try_clone().unwrap(), mpsc::channel());
        let indications = Arc::<Mutex<Vec<Line>>>::default();
        let heard = Arc::clone(&indications);
        thread::spawn(move || {
            for line in BufReader::new(reader).lines().map_while(Result::ok).map(Line) {
                match line.verb() {
                    "OK" | "ERR" => _ = confirm.send(line),
                    _ => heard.lock().unwrap().push(line),
                }
            }
        });
        Self { stream, confirmations, indications }
    }

    /// Makes the requests at once, and returns their confirmations in the same order, if all come.
    pub(super) fn try_all(&self, requests: &[String]) -> Option<Vec<Line>> {
        (&self.stream).write_all((requests.join("\n") + "\n").as_bytes()).ok()?;
        let next = |_| self.confirmations.recv_timeout(Duration::from_secs(60)).ok();
        let mut answers = requests.iter().map(next).collect::<Option<Vec<_>>>()?;
        answers.sort_by_key(|it| it.0.split(' ').nth(1).unwrap().parse::<u64>().unwrap());
        Some(answers)
    }

    #[track_caller]
    pub(super) fn ask_all(&self, requests: &[String]) -> Vec<Line> {
        let answers = self.try_all(requests).unwrap_or_else(|| panic!("no answer: {requests:?}"));
        for (request, answer) in requests.iter().zip(&answers) {
            assert_eq!(answer.verb(), "OK", "{request}: {answer:?}");
        }
        answers
    }

    #[track_caller]
    pub(super) fn ask(&self, request: impl Into<String>) -> Line {
        self.ask_all(&[request.into()]).remove(0)
    }

    pub(super) fn indications(&self) -> Vec<Line> {
        self.indications.lock().unwrap().clone()
    }

    #[track_caller]
    pub(super) fn latest(&self) -> Line {
        self.indications.lock().unwrap().last().unwrap().clone()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        _ = self.stream.shutdown(Shutdown::Both);
    }
}
