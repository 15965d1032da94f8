//! One connection to the station, on which the command runs at most once.

use std::os::fd::{AsFd, BorrowedFd};
use std::process;
use std::time::{Duration, Instant};

use serde_json::Value;
use xamp::Qos;
use xamp_dialog::{
    Client, ClientError, ErrorCode, GlobalTime, Incoming, Join, Reader, Refusal, Writer,
};

use super::election::{Action, Election};
use super::leash::Leash;
use super::{Arguments, CANDIDATE_PREFIX, await_input};
use crate::exit::{self, Stop};

/// So many questions to the station fit one `--timeout`.
const QUESTIONS_PER_TIMEOUT: u32 = 4;
const LONGEST_INTERVAL: Duration = Duration::from_millis(250);
/// A clock that is less sure than this is waited for.
const LARGEST_CLOCK_ERROR: Duration = Duration::from_millis(100);
/// While a claim waits for the clock, it asks this often, and after so long it says why.
const CLOCK_INTERVAL: Duration = Duration::from_millis(5);
const CLOCK_PATIENCE: Duration = Duration::from_secs(2);
/// The first two requests of the connection.
const STATUS: u64 = 1;
const JOIN: u64 = 2;

pub(super) enum Ending {
    Signalled,
    /// The command has ended by itself, with this status.
    Exited(u8),
    /// The member is out of the group for this reason, and may join again.
    Lost(String),
}

pub(super) struct Candidacy<'a> {
    arguments: &'a Arguments,
    is_first: bool,
    writer: Writer,
    /// Until the connection ends.
    reader: Option<Reader>,
    election: Election,
    /// From the join on.
    leash: Option<Leash>,
    /// The open request for the time, which also shows that the station is alive, and whether it
    /// was made for the claim at hand.
    question: Option<(u64, bool)>,
    next_tick: Instant,
    /// When to say that the claim at hand still waits for the clock.
    complaint_due: Option<Instant>,
    /// A claim, and when the clocks have passed its token.
    held_claim: Option<(Action, Instant)>,
    has_failed_send: bool,
    is_leading: bool,
    /// Once this is set, the candidacy only waits for its keeper.
    ending: Option<Result<Ending, Stop>>,
}

/// What the station has said, no longer borrowed from the reader.
enum Heard {
    Actions(Vec<Action>),
    Answer(u64, Result<String, Refusal>),
    Out(String),
}

impl<'a> Candidacy<'a> {
    pub(super) fn new(
        arguments: &'a Arguments,
        client: Client,
        token: i64,
        is_first: bool,
    ) -> Self {
        let (writer, reader) = client.split();
        Self {
            arguments,
            is_first,
            writer,
            reader: Some(reader),
            election: Election::new(String::new(), token),
            leash: None,
            question: None,
            next_tick: Instant::now(),
            complaint_due: None,
            held_claim: None,
            has_failed_send: false,
            is_leading: false,
            ending: None,
        }
    }

    /// Returns when no process of the command is left.
    pub(super) fn run(
        mut self,
        signals: BorrowedFd<'_>,
        highest_token: &mut i64,
    ) -> Result<Ending, Stop> {
        let interval = (self.arguments.job.timeout / QUESTIONS_PER_TIMEOUT).min(LONGEST_INTERVAL);
        let mut is_signalled = false;
        // A write that fails means that the connection has ended, which the reader reports.
        _ = self.writer.request_status();
        while self.ending.is_none() || self.leash.is_some() {
            _ = self.writer.flush();
            let sources = [
                Some(signals).filter(|_| !is_signalled),
                self.leash.as_ref().map(Leash::as_fd),
                self.reader.as_ref().map(Reader::as_fd),
            ];
            let due = self.held_claim.iter().map(|it| it.1).fold(self.next_tick, Instant::min);
            let [signal, keeper, station] =
                await_input(sources, due.saturating_duration_since(Instant::now()));
            if signal {
                is_signalled = true;
                self.end(Ok(Ending::Signalled), "told to stop");
            }
            // A keeper ends the connection as its last deed, and has said why.
            if (keeper || station)
                && let Some(verdict) = self.leash.as_mut().and_then(Leash::read)
            {
                self.leash = None;
                self.ending = verdict.map(Ok).or(self.ending.take());
                self.ending.get_or_insert(Ok(Ending::Lost("the keeper was ended".into())));
            } else if station {
                self.listen();
            }
            if let Some((claim, _)) = self.held_claim.take_if(|it| Instant::now() >= it.1)
                && self.election.is_claiming()
            {
                self.act(claim);
            }
            if Instant::now() >= self.next_tick {
                self.next_tick = Instant::now() + interval;
                self.tick();
            }
        }
        *highest_token = self.election.highest_token;
        self.ending.filter(|_| !is_signalled).unwrap_or(Ok(Ending::Signalled))
    }

    fn tick(&mut self) {
        self.leash.iter_mut().for_each(Leash::kill_if_overdue);
        if std::mem::take(&mut self.has_failed_send) {
            self.election.report().into_iter().for_each(|action| self.act(action));
        }
        if self.leash.is_some() && self.question.is_none() {
            self.ask_time();
        }
    }

    fn ask_time(&mut self) {
        self.question = self.writer.request_time().ok().map(|it| (it, self.election.wants_time()));
    }

    /// Takes all that has come before it starts the command, since a later view may forbid that.
    fn listen(&mut self) {
        let mut token = None;
        while let Some(heard) = self.hear() {
            match heard {
                Heard::Actions(actions) => actions.into_iter().for_each(|action| match action {
                    Action::Start(it) => token = Some(it),
                    other => self.act(other),
                }),
                Heard::Answer(request, result) => self.take_answer(request, result),
                Heard::Out(why) => {
                    self.reader = None;
                    self.lose(&why);
                }
            }
            if !self.reader.as_ref().is_some_and(Reader::has_buffered) {
                break;
            }
        }
        token.into_iter().for_each(|token| self.act(Action::Start(token)));
    }

    fn hear(&mut self) -> Option<Heard> {
        let election = &mut self.election;
        Some(match self.reader.as_mut()?.try_receive() {
            Ok(Some(Incoming::View(view))) => Heard::Actions(
                election.note_view(view.id, view.members.iter(), view.primary).collect(),
            ),
            Ok(Some(Incoming::Message(it))) if !it.from_outside => {
                Heard::Actions(Vec::from_iter(election.note_message(it.sender, it.payload)))
            }
            Ok(Some(Incoming::Confirmation { request, result })) => {
                Heard::Answer(request, result.map(str::to_owned))
            }
            Ok(Some(Incoming::Removed { group, reason })) => {
                Heard::Out(format!("removed from {group} ({reason})"))
            }
            Ok(Some(_)) => Heard::Actions(Vec::new()),
            Err(ClientError::TimedOut) => return None,
            Ok(None) | Err(ClientError::Closed) => Heard::Out("the connection has ended".into()),
            Err(error) => Heard::Out(error.to_string()),
        })
    }

    fn take_answer(&mut self, request: u64, result: Result<String, Refusal>) {
        match (request, result) {
            (STATUS, Ok(_)) if self.ending.is_some() => {}
            (STATUS, Ok(status)) => {
                self.join(&status).unwrap_or_else(|stop| self.ending = Some(Err(stop)));
            }
            (STATUS | JOIN, Err(refusal)) => {
                let why = format!("cannot join {}: {refusal}", self.arguments.group);
                match self.is_first && refusal.code != ErrorCode::Stopping {
                    true => self.end(Err(Stop::failed(&why)), &why),
                    false => self.lose(&why),
                }
            }
            (_, result) => match self.question.take_if(|(asked, _)| *asked == request) {
                Some((_, is_for_claim)) => {
                    self.leash.iter_mut().for_each(Leash::renew);
                    match trusted_time(result) {
                        _ if !self.election.wants_time() => {}
                        Ok(time) if is_for_claim => self.claim(time),
                        Ok(_) => self.ask_time(),
                        Err(why) => self.await_clock(&why),
                    }
                }
                None => self.has_failed_send |= result.is_err(),
            },
        }
    }

    fn join(&mut self, status: &str) -> Result<(), Stop> {
        let Arguments { group, member, allow_split, job, .. } = self.arguments;
        let status: Value = serde_json::from_str(status).unwrap_or_default();
        let station = (status["station"].as_str())
            .ok_or(ClientError::Malformed("a status that names no station"))?;
        if status["expect"].is_null() && status["link"] != "none" && !allow_split {
            return Err(Stop::failed(
                "the cluster has no --expect, so each part of a split network would run the \
                 command; give every xampd --expect, or pass --allow-split",
            ));
        }
        let member =
            member.clone().unwrap_or_else(|| format!("{CANDIDATE_PREFIX}{}", process::id()));
        self.election = Election::new(format!("{member}@{station}"), self.election.highest_token);
        if let Some(reader) = &self.reader {
            self.leash = Some(Leash::new(job, reader.as_fd())?);
            _ = self.writer.join(Join::new(group).name(&member));
        }
        Ok(())
    }

    /// No station's clock is past the token before the claim, and each is past it afterwards. So a
    /// later leader that knows no token at all still finds a higher one.
    fn claim(&mut self, time: GlobalTime) {
        let latest = Duration::from_nanos(time.nanoseconds) + time.error;
        let due = Instant::now() + 2 * time.error + Duration::from_micros(1);
        self.held_claim = self.election.note_time(latest.as_micros() as i64 + 1).zip(Some(due));
    }

    fn await_clock(&mut self, why: &str) {
        let (now, group) = (Instant::now(), &self.arguments.group);
        if self.complaint_due.take_if(|due| now >= *due).is_some() {
            exit::say(format_args!(
                "xamp: waiting to lead {group}, since {why}; see `xamp status`"
            ));
        } else if self.complaint_due.is_some() {
            self.next_tick = self.next_tick.min(now + CLOCK_INTERVAL);
        }
    }

    fn act(&mut self, action: Action) {
        let group = &self.arguments.group;
        match action {
            Action::Send(note) => {
                _ = self.writer.send(group, Qos::Atomic, note.to_string().as_bytes());
            }
            Action::ReadClock => {
                self.complaint_due = Some(Instant::now() + CLOCK_PATIENCE);
                match &mut self.question {
                    Some((_, is_for_claim)) => *is_for_claim = false,
                    None => self.ask_time(),
                }
            }
            Action::Start(token) if self.ending.is_none() => {
                self.leash.iter_mut().for_each(|leash| leash.start(token));
                self.is_leading = true;
                exit::say(format_args!("xamp: leading {group} with token {token}"));
            }
            Action::Start(_) => {}
            Action::Resign(why) => self.lose(why),
        }
    }

    fn lose(&mut self, why: &str) {
        self.end(Ok(Ending::Lost(why.to_owned())), why);
    }

    fn end(&mut self, ending: Result<Ending, Stop>, why: &str) {
        self.ending.get_or_insert(ending);
        self.leash.iter_mut().for_each(Leash::let_go);
        if std::mem::take(&mut self.is_leading) {
            exit::say(format_args!("xamp: {why}; stopping the command"));
        }
    }
}

/// The answer to `TIME`, or why no token may be made of it.
fn trusted_time(answer: Result<String, Refusal>) -> Result<GlobalTime, String> {
    let text = answer.map_err(|refusal| format!("the station has no time ({refusal})"))?;
    match GlobalTime::parse(&text) {
        None => Err("the station's time is unreadable".into()),
        // It may still be the one that the station kept while it was cut off.
        Some(time) if !time.is_agreed => Err("the stations have not agreed on the time".into()),
        Some(GlobalTime { error, .. }) if error > LARGEST_CLOCK_ERROR => Err(format!(
            "the clock's error is {error:.0?}, and may be {LARGEST_CLOCK_ERROR:?} at most"
        )),
        Some(time) => Ok(time),
    }
}
