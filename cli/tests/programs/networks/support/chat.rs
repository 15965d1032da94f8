//! A steady load of atomic messages, from one member at each station, and the check of their histories.

use std::io::Write;
use std::process::ChildStdin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde_json::Value;

use super::Node;
use crate::support::{Program, until};

const PAUSE: Duration = Duration::from_millis(10);
/// Every so many messages, one fills several frames. A pipe still takes it whole or not at all.
const LARGE_EVERY: usize = 10;
const LARGE_BYTES: usize = 4000;

/// The index of its sender, and its number.
pub(crate) type Message = (usize, usize);

pub(crate) struct Chat {
    pub(crate) members: Vec<Program>,
    /// How many messages each member has been given.
    sent: Arc<[AtomicUsize]>,
    /// Dropping the sender ends the thread.
    writer: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    views_at_start: Vec<[Value; 2]>,
}

impl Chat {
    /// Returns once messages flow.
    #[track_caller]
    pub(crate) fn start(nodes: &[Node]) -> Self {
        let mut members = Vec::from_iter(nodes.iter().map(|it| it.site.join("g --as m --listen")));
        let is_whole = |it: &Value| it["groups"][0]["members"].get(nodes.len() - 1).is_some();
        nodes.iter().for_each(|node| node.await_status("every member", is_whole));
        let inputs = Vec::from_iter(members.iter_mut().map(|it| it.child.stdin.take().unwrap()));
        let sent = Arc::from_iter(nodes.iter().map(|_| AtomicUsize::new(0)));
        let (counts, (alive, dropped)) = (Arc::clone(&sent), mpsc::channel());
        let writer = Some((alive, thread::spawn(move || write_lines(inputs, &counts, &dropped))));
        let chat = Self { members, sent, writer, views_at_start: views(nodes) };
        chat.await_flow();
        chat
    }

    /// Waits until every member has delivered a run of messages that each has yet to send.
    #[track_caller]
    pub(crate) fn await_flow(&self) {
        self.await_flow_among(&Vec::from_iter(0..self.members.len()));
    }

    #[track_caller]
    pub(crate) fn await_flow_among(&self, indexes: &[usize]) {
        self.await_deliveries(indexes, |sent| sent + LARGE_EVERY);
    }

    /// Stops sending, and waits until these members have delivered each other's last messages.
    #[track_caller]
    pub(crate) fn finish_among(&mut self, indexes: &[usize]) {
        let (alive, writer) = self.writer.take().unwrap();
        drop(alive);
        writer.join().unwrap();
        self.await_deliveries(indexes, |sent| sent - 1);
    }

    /// Checks that all members have delivered every message once, in one order and in one view.
    #[track_caller]
    pub(crate) fn finish_undisturbed(mut self, nodes: &[Node]) {
        self.await_flow();
        let all = Vec::from_iter(0..nodes.len());
        self.finish_among(&all);
        assert_eq!(views(nodes), self.views_at_start, "a view has changed");
        let history = self.history(0);
        for index in all {
            assert!(self.history(index) == history, "member {index} has another history");
            assert!(numbers_of(index, &history).eq(0..self.sent(index)), "of member {index}");
        }
    }

    /// What a member has delivered so far. Each message is checked to be whole.
    pub(crate) fn history(&self, index: usize) -> Vec<Message> {
        let read = |text: &str| {
            let mut numbers = text.split(':').map(|number| number.parse().unwrap());
            let message = (numbers.next().unwrap(), numbers.next().unwrap());
            assert!(text == line(message), "{message:?} is damaged");
            message
        };
        let output = self.members[index].stdout();
        output.split_inclusive('\n').filter(|text| text.ends_with('\n')).map(read).collect()
    }

    pub(crate) fn sent(&self, index: usize) -> usize {
        self.sent[index].load(Ordering::Relaxed)
    }

    #[track_caller]
    fn await_deliveries(&self, indexes: &[usize], number_for: impl Fn(usize) -> usize) {
        let awaited = Vec::from_iter(indexes.iter().map(|&it| (it, number_for(self.sent(it)))));
        for &index in indexes {
            until(&format!("member {index} to deliver {awaited:?}"), || {
                let history = self.history(index);
                awaited
                    .iter()
                    .all(|&(sender, number)| numbers_of(sender, &history).any(|it| it >= number))
            });
        }
    }
}

pub(crate) fn numbers_of(sender: usize, history: &[Message]) -> impl Iterator<Item = usize> {
    history.iter().filter(move |message| message.0 == sender).map(|message| message.1)
}

fn line((sender, number): Message) -> String {
    let padding = if number % LARGE_EVERY == 0 { LARGE_BYTES } else { 0 };
    format!("{sender}:{number}:{}\n", "x".repeat(padding))
}

fn write_lines(mut inputs: Vec<ChildStdin>, sent: &[AtomicUsize], dropped: &mpsc::Receiver<()>) {
    // A member that is stuck or dead must not hold up the others.
    inputs.iter().for_each(|it| _ = fcntl(it, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap());
    while dropped.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
        for (sender, (input, sent)) in inputs.iter_mut().zip(sent).enumerate() {
            if input.write(line((sender, sent.load(Ordering::Relaxed))).as_bytes()).is_ok() {
                sent.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

/// Each station's view of the stations, and of the group.
fn views(nodes: &[Node]) -> Vec<[Value; 2]> {
    let both = |status: Value| [status["view"].clone(), status["groups"][0]["view"].clone()];
    nodes.iter().map(Node::status).map(both).collect()
}
