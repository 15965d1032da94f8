//! What members sent and were told, as plain data.

use std::fmt;

use xamp::{Partition, Qos, Rules};

use crate::{Digest, Marks, Outcome, SendRecord};

/// The logs of all the members that ever joined, and what is known about the run.
///
/// The checker knows a message by its bytes, so within one group, sender's name and quality of
/// service no two payloads may be equal.
///
/// ```
/// use xamp::Qos;
/// use xamp_sim::{History, MemberLog, Rule};
///
/// let mut ann = MemberLog::new("chat", "ann@a");
/// ann.record_send(Qos::Atomic, b"hello"); // and `ann.record(&event)` for every event
/// let history = History { members: vec![ann], settled: true, ..History::default() };
/// assert!(history.check().iter().any(|violation| violation.rule == Rule::Confirmation));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// One log for each join. A name may come more than once.
    pub members: Vec<MemberLog>,
    /// Whether the stations ran with `expect`.
    pub expect: bool,
    /// The worst that may have happened. The milder it is, the more is demanded.
    pub faults: Faults,
    /// Whether the run ended at rest, with every event read by the members that were still there.
    pub settled: bool,
}

/// How hard a run was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Faults {
    /// At most a loss of frames so mild that no station is given up.
    Mild,
    /// Stations crashed, too, but those that ran never lost touch with each other.
    Crashes,
    /// Anything: partitions, long pauses or heavy loss may have separated running stations.
    #[default]
    Splits,
}

/// One member's life, from its join.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemberLog {
    /// The group that it joined.
    pub group: String,
    /// Its full name, `member@station`.
    pub name: String,
    /// The sends that its station took, in order. Request 1 is the first.
    pub sends: Vec<SendRecord>,
    /// The events that it read, in order.
    pub events: Vec<Entry>,
    /// When it read each event, by a count that rises with every send and event of the whole
    /// history, from 1. It may be empty; then order across members is not judged.
    pub ticks: Vec<u64>,
    /// Its prefetch limit.
    pub prefetch: Option<usize>,
    /// For each time that it consumed messages: how many events it had read, and the count.
    pub consumed: Vec<(usize, usize)>,
    /// Its circle, by a number that is unique in the whole history. A circle needs `ticks`.
    pub circle: Option<u64>,
    /// It only sends, from outside the group.
    pub outside: bool,
    /// It joined with [`WhenFull::Reject`](xamp::WhenFull::Reject).
    pub rejects_when_full: bool,
    /// The rules that it asked for.
    pub asked: Option<Rules>,
    /// It asked to leave, was abandoned, or its station was told to stop.
    pub leaving: bool,
    /// Its station was told to stop.
    pub stopped: bool,
    /// It once read nothing for so long that its station may remove it.
    pub stalled: bool,
    /// Its station crashed before the member had gone.
    pub crashed: bool,
    /// It was abandoned, so its log stops early.
    pub abandoned: bool,
    /// At the crash its station held no event that is missing from the log.
    pub read_all_before_crash: bool,
}

/// One event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    /// A view.
    View(Box<ViewRecord>),
    /// A message.
    Delivery {
        /// The sender's full name.
        sender: String,
        /// The quality of service.
        qos: Qos,
        /// The bytes.
        payload: Digest,
        /// What else it says.
        marks: Marks,
    },
    /// The end of one of the member's sends.
    Confirmation {
        /// The send's number, from 1.
        request: u64,
        /// How it ended.
        outcome: Outcome,
    },
    /// The member left.
    Left,
    /// The member was removed as too slow.
    Removed,
    /// The group's rules refused or removed the member.
    Expelled(Expulsion),
}

/// Why a group's rules put a member out; see [`xamp::Removal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expulsion {
    /// It was cut off from the primary component.
    NotPrimary,
    /// Its subgroup did not meet the survive rule.
    SurviveRule,
    /// It asked for other rules than the group's.
    Conflict,
}

/// A view as one member saw it; [`xamp::View`] explains the fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ViewRecord {
    /// The whole id.
    pub id: String,
    /// The id's number.
    pub number: u64,
    /// Whether it is primary.
    pub primary: bool,
    /// Whether it starts a history.
    pub starts_history: bool,
    /// Whether the merge rule keeps it from the rest of the group.
    pub apart: bool,
    /// The group's rules.
    pub rules: Rules,
    /// The members, oldest first.
    pub members: Vec<String>,
    /// Those that were not in the previous view.
    pub joined: Vec<String>,
    /// Those of the previous view that chose to go.
    pub left: Vec<String>,
    /// Those of the previous view that crashed, were cut off or were removed.
    pub failed: Vec<String>,
    /// Those that come from the same previous view.
    pub came_along: Vec<String>,
    /// Those that may have missed some of the history.
    pub behind: Vec<String>,
}

impl ViewRecord {
    /// Whether atomic messages can be sent in it.
    pub fn takes_atomics(&self) -> bool {
        self.primary || self.rules.partition() == Partition::Continue
    }
}

impl MemberLog {
    /// The views that it read.
    pub fn views(&self) -> impl DoubleEndedIterator<Item = &ViewRecord> {
        self.events.iter().filter_map(|entry| match entry {
            Entry::View(view) => Some(&**view),
            _ => None,
        })
    }

    /// The payloads that it was delivered, of any quality of service.
    pub fn deliveries(&self) -> impl DoubleEndedIterator<Item = Digest> {
        self.events.iter().filter_map(|entry| match entry {
            Entry::Delivery { payload, .. } => Some(*payload),
            _ => None,
        })
    }

    /// How its sends ended, in the order of the confirmations.
    pub fn outcomes(&self) -> impl DoubleEndedIterator<Item = Outcome> {
        self.events.iter().filter_map(|entry| match entry {
            Entry::Confirmation { outcome, .. } => Some(*outcome),
            _ => None,
        })
    }

    /// Whether it has read its last event.
    pub fn has_ended(&self) -> bool {
        matches!(self.events.last(), Some(Entry::Left | Entry::Removed | Entry::Expelled(_)))
    }

    /// Why the group's rules put it out, if they did.
    pub fn expulsion(&self) -> Option<Expulsion> {
        match self.events.last() {
            Some(Entry::Expelled(expulsion)) => Some(*expulsion),
            _ => None,
        }
    }

    /// Whether it is still there to read events.
    pub fn is_present(&self) -> bool {
        !(self.has_ended() || self.crashed || self.abandoned)
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::View(view) => view.fmt(f),
            Self::Delivery { sender, qos, payload, marks } => {
                write!(f, "delivers {qos} {payload} from {sender}")?;
                marks.timing.as_ref().map_or(Ok(()), |timing| write!(f, ", {timing}"))
            }
            Self::Confirmation { request, outcome } => write!(f, "request {request}: {outcome:?}"),
            Self::Left => f.write_str("has left"),
            Self::Removed => f.write_str("is removed as too slow"),
            Self::Expelled(expulsion) => write!(f, "is put out: {expulsion:?}"),
        }
    }
}

impl fmt::Display for ViewRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "view {} [{}]", self.id, self.members.join(" "))?;
        f.write_str(if self.primary { " primary" } else { " not-primary" })?;
        if self.starts_history {
            f.write_str(" starts-history")?;
        }
        if self.apart {
            f.write_str(" apart")?;
        }
        if self.rules != Rules::new() {
            write!(f, " ({})", self.rules)?;
        }
        let lists = [
            ("joined", &self.joined),
            ("left", &self.left),
            ("failed", &self.failed),
            ("came-along", &self.came_along),
            ("behind", &self.behind),
        ];
        for (label, names) in lists.into_iter().filter(|(_, names)| !names.is_empty()) {
            write!(f, " {label}={}", names.join(","))?;
        }
        Ok(())
    }
}
