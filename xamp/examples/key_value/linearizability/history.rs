//! What the clients asked and were told, in the order of time, and its check.

use stateright::semantics::{ConsistencyTester, LinearizabilityTester, SequentialSpec};

#[derive(Clone, Debug)]
pub(super) enum Command {
    Get,
    Set(String),
    Claim(String),
}

impl Command {
    pub(super) fn text(&self, key: usize) -> String {
        match self {
            Self::Get => format!("get {key}"),
            Self::Set(value) => format!("set {key} {value}"),
            Self::Claim(value) => format!("claim {key} {value}"),
        }
    }
}

/// One key of a store that has no replicas.
#[derive(Clone, Default)]
struct Register(Option<String>);

impl SequentialSpec for Register {
    type Op = Command;
    type Ret = Option<String>;

    fn invoke(&mut self, command: &Command) -> Option<String> {
        match command {
            Command::Claim(value) if self.0.is_none() => self.0.replace(value.clone()),
            Command::Set(value) => self.0.replace(value.clone()),
            Command::Get | Command::Claim(_) => self.0.clone(),
        }
    }
}

#[derive(Debug)]
struct Call {
    key: usize,
    command: Command,
    /// It has none while it is open, and for ever if its end is unknown.
    output: Option<Option<String>>,
    has_failed: bool,
}

#[derive(Debug, Default)]
pub(super) struct History {
    calls: Vec<Call>,
    /// Each call, at its start and again at its answer.
    steps: Vec<usize>,
}

impl History {
    pub(super) fn invoke(&mut self, key: usize, command: Command) -> usize {
        self.steps.push(self.calls.len());
        self.calls.push(Call { key, command, output: None, has_failed: false });
        self.calls.len() - 1
    }

    pub(super) fn complete(&mut self, call: usize, output: Option<String>) {
        self.calls[call].output = Some(output);
        self.steps.push(call);
    }

    /// The check then fails if anybody sees the call's value.
    pub(super) fn fail(&mut self, call: usize) {
        self.calls[call].has_failed = true;
    }

    /// The calls that were answered, and those whose end is unknown.
    pub(super) fn counts(&self) -> (usize, usize) {
        let answered = self.calls.iter().filter(|call| call.output.is_some()).count();
        (answered, self.calls.iter().filter(|call| !call.has_failed).count() - answered)
    }

    /// A store is linearizable if each of its keys is.
    pub(super) fn is_linearizable(&self, key: usize) -> bool {
        let mut tester = LinearizabilityTester::new(Register::default());
        // The tester wants threads that have one call open at a time.
        let mut threads: Vec<Option<usize>> = Vec::new();
        for &number in &self.steps {
            let call = &self.calls[number];
            if call.key != key || call.has_failed {
                continue;
            }
            if let Some(thread) = threads.iter().position(|&open| open == Some(number)) {
                threads[thread] = None;
                tester.on_return(thread, call.output.clone().unwrap()).unwrap();
            } else {
                threads.push(None);
                let thread = threads.iter().position(Option::is_none).unwrap();
                threads[thread] = Some(number);
                tester.on_invoke(thread, call.command.clone()).unwrap();
            }
        }
        tester.is_consistent()
    }
}

#[test]
fn the_check_finds_a_lost_write_and_a_failed_one_that_took_effect() {
    let story = |end: fn(&mut History, usize), read: Option<&str>| {
        let mut history = History::default();
        let write = history.invoke(0, Command::Set("new".into()));
        end(&mut history, write);
        let get = history.invoke(0, Command::Get);
        history.complete(get, read.map(str::to_owned));
        history.is_linearizable(0)
    };
    let ends =
        [|it: &mut History, call| it.complete(call, None), History::fail, |_: &mut History, _| ()];
    assert_eq!(ends.map(|end| story(end, Some("new"))), [true, false, true]);
    assert_eq!(ends.map(|end| story(end, None)), [false, true, true]);
}
