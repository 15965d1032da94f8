use std::sync::Arc;
use std::time::Duration;

use crate::tag::Tag;
use crate::{MAX_CALL_NUMBER, MAX_DELTA, MAX_NAMED_MEMBERS, MemberName, Qos};

/// How to send a message. A plain [`Qos`] converts into it, and it is cheap to clone.
///
/// ```
/// use std::time::Duration;
/// use xamp::{Qos, SendOptions};
///
/// let quorum = SendOptions::new(Qos::AtLeast).acks(2);
/// let private = SendOptions::new(Qos::Reliable).to(["ann@s1".parse()?]);
/// let urgent = SendOptions::new(Qos::Tight).priority(9);
/// let timed = SendOptions::new(Qos::Delta).delta(Duration::from_millis(20));
/// assert!(SendOptions::new(Qos::Atomic).priority(9).check().is_err());
/// # Ok::<(), xamp::MemberNameError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SendOptions {
    pub(crate) qos: Qos,
    pub(crate) priority: Option<u8>,
    pub(crate) acks: Option<u32>,
    pub(crate) delta: Option<Duration>,
    pub(crate) names: Option<Arc<Names>>,
    pub(crate) tag: Tag,
}

/// The members that a send names. Each list is sorted, and has no name twice.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Names {
    pub(crate) to: Option<Vec<MemberName>>,
    pub(crate) need: Option<Vec<MemberName>>,
}

/// What a name in a list costs beside its text.
const NAME_BYTES: usize = 48;

fn set_of(names: impl IntoIterator<Item = MemberName>) -> Option<Vec<MemberName>> {
    let mut names = Vec::from_iter(names);
    names.sort();
    names.dedup();
    names.shrink_to_fit();
    Some(names)
}

impl SendOptions {
    /// A send to the whole group, the sender included.
    pub fn new(qos: Qos) -> Self {
        Self { qos, priority: None, acks: None, delta: None, names: None, tag: Tag::NONE }
    }

    /// Only these members get the message; the sender too, only if it is among them. One that is
    /// not in the view fails the send, and one that goes while the message waits is skipped.
    #[must_use]
    pub fn to(mut self, members: impl IntoIterator<Item = MemberName>) -> Self {
        Arc::make_mut(self.names.get_or_insert_default()).to = set_of(members);
        self
    }

    /// For `BestEffort` and `AtLeast`: how many recipients must hold the message, the sender
    /// included. Without this and [`need`](Self::need), all must. `BestEffort` with 0 is a bare
    /// datagram.
    #[must_use]
    pub fn acks(mut self, members: u32) -> Self {
        self.acks = Some(members);
        self
    }

    /// For `BestEffort` and `AtLeast`: recipients that must hold the message. They count toward
    /// [`acks`](Self::acks).
    #[must_use]
    pub fn need(mut self, members: impl IntoIterator<Item = MemberName>) -> Self {
        Arc::make_mut(self.names.get_or_insert_default()).need = set_of(members);
        self
    }

    /// For `Tight`: a higher priority goes first. The default is 0, the priority of `Atomic`.
    #[must_use]
    pub fn priority(mut self, priority: u8) -> Self {
        self.priority = Some(priority);
        self
    }

    /// For `Delta`, which needs it: the time from sending to delivery, at most [`MAX_DELTA`].
    #[must_use]
    pub fn delta(mut self, delta: Duration) -> Self {
        self.delta = Some(delta);
        self
    }

    /// Marks the message as a request, which recipients answer with a [`reply`](Self::reply) of
    /// the same number, from 1 to [`MAX_CALL_NUMBER`]. The station only carries the number.
    #[must_use]
    pub fn call(mut self, number: u64) -> Self {
        self.tag = self.tag.with_call(number);
        self
    }

    /// Marks the message as the answer to the [`call`](Self::call) of this number. Send it
    /// [`to`](Self::to) the caller alone, since each caller numbers its own calls.
    #[must_use]
    pub fn reply(mut self, number: u64) -> Self {
        self.tag = self.tag.with_reply(number);
        self
    }

    /// The quality of service.
    pub fn qos(&self) -> Qos {
        self.qos
    }

    /// Whether it has a priority above 0. Such a send overtakes its station's send queue.
    pub fn is_urgent(&self) -> bool {
        self.priority.is_some_and(|priority| priority > 0)
    }

    /// Whether the options make sense together. Every send checks this.
    #[inline]
    pub fn check(&self) -> Result<(), OptionError> {
        match self {
            Self { priority: None, acks: None, delta: None, names: None, tag: Tag::NONE, qos }
                if *qos != Qos::Delta =>
            {
                Ok(())
            }
            _ => self.check_each(),
        }
    }

    fn check_each(&self) -> Result<(), OptionError> {
        self.tag.check()?;
        let qos = self.qos;
        let (to, need) = (self.recipients(), self.needed());
        let misplaced = |option, used_by| Err(OptionError::Misplaced { option, qos, used_by });
        match self {
            Self { priority: Some(_), .. } if qos != Qos::Tight => misplaced("priority", "tight"),
            Self { delta: Some(_), .. } if qos != Qos::Delta => misplaced("delta", "delta"),
            Self { acks: Some(_), .. } if !qos.has_quorum() => misplaced("acks", QUORUM_QOS),
            _ if need.is_some() && !qos.has_quorum() => misplaced("need", QUORUM_QOS),
            Self { qos: Qos::Delta, delta: None, .. } => Err(OptionError::NoDelta),
            Self { delta: Some(delta), .. } if *delta > MAX_DELTA => Err(OptionError::LongDelta),
            Self { acks: Some(0), .. } if qos == Qos::AtLeast || need.is_some() => {
                Err(OptionError::NoAcks)
            }
            Self { names: None, .. } => Ok(()),
            _ => check_lists(to, need),
        }
    }

    /// The memory that its lists keep while it waits in a queue.
    #[inline]
    pub(crate) fn list_bytes(&self) -> usize {
        self.names.as_deref().map_or(0, |Names { to, need }| {
            to.iter().chain(need).flatten().map(|name| NAME_BYTES + name.as_str().len()).sum()
        })
    }

    pub(crate) fn recipients(&self) -> Option<&[MemberName]> {
        self.names.as_ref()?.to.as_deref()
    }

    pub(crate) fn needed(&self) -> Option<&[MemberName]> {
        self.names.as_ref()?.need.as_deref()
    }
}

const QUORUM_QOS: &str = "best-effort and at-least";

fn check_lists(to: Option<&[MemberName]>, need: Option<&[MemberName]>) -> Result<(), OptionError> {
    for (option, names) in [("to", to), ("need", need)] {
        if names.is_some_and(|names| !(1..=MAX_NAMED_MEMBERS).contains(&names.len())) {
            return Err(OptionError::ListLength { option });
        }
    }
    let mut needed = need.into_iter().flatten();
    let left_out = needed.find(|name| to.is_some_and(|to| to.binary_search(name).is_err()));
    left_out.map_or(Ok(()), |name| Err(OptionError::NeededLeftOut(name.clone())))
}

impl From<Qos> for SendOptions {
    fn from(qos: Qos) -> Self {
        Self::new(qos)
    }
}

impl From<&Self> for SendOptions {
    fn from(options: &Self) -> Self {
        options.clone()
    }
}

/// Why [`SendOptions`] make no sense.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OptionError {
    /// The option belongs to another quality of service.
    #[error("{option} is an option of {used_by}, not of {qos}")]
    #[non_exhaustive]
    Misplaced {
        /// Its name.
        option: &'static str,
        /// The quality of service of the send.
        qos: Qos,
        /// The qualities that have it.
        used_by: &'static str,
    },
    /// `Delta` was given no [`delta`](SendOptions::delta).
    #[error("a delta message needs the option delta, such as 20ms")]
    NoDelta,
    /// The delta is longer than [`MAX_DELTA`].
    #[error("delta is at most {} s", MAX_DELTA.as_secs())]
    LongDelta,
    /// A quorum of nobody was asked of a send that needs somebody.
    #[error("acks=0 is a bare datagram, which is best-effort and has no need")]
    NoAcks,
    /// A list is empty, or longer than [`MAX_NAMED_MEMBERS`].
    #[error("{option} names from 1 to {MAX_NAMED_MEMBERS} members")]
    #[non_exhaustive]
    ListLength {
        /// The list's name.
        option: &'static str,
    },
    /// A member is needed, but is not a recipient.
    #[error("need names {0}, which to leaves out")]
    NeededLeftOut(MemberName),
    /// The number of a call or a reply is 0, or above [`MAX_CALL_NUMBER`].
    #[error("the number of a call or a reply is from 1 to {MAX_CALL_NUMBER}")]
    CallNumber,
    /// The message is marked as both.
    #[error("a message is a call or a reply, and not both")]
    CallAndReply,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_senseless_option_is_named() {
        let name = |text: &str| text.parse::<MemberName>().unwrap();
        let with = SendOptions::new;
        let cases = [
            (with(Qos::Atomic).priority(0), "priority is an option of tight, not of atomic"),
            (with(Qos::Tight).delta(Duration::ZERO), "delta is an option"),
            (with(Qos::Reliable).acks(1), "acks is an option"),
            (with(Qos::Causal).need([name("a@s")]), "need is an option"),
            (with(Qos::Delta), "needs the option delta"),
            (with(Qos::Delta).delta(MAX_DELTA + Duration::from_nanos(1)), "at most 60 s"),
            (with(Qos::AtLeast).acks(0), "acks=0"),
            (with(Qos::BestEffort).acks(0).need([name("a@s")]), "acks=0"),
            (with(Qos::Atomic).call(0), "is from 1 to"),
            (with(Qos::Atomic).reply(MAX_CALL_NUMBER + 1), "is from 1 to"),
            (with(Qos::Atomic).call(1).reply(1), "not both"),
            (with(Qos::Atomic).to([]), "to names from 1"),
            (
                with(Qos::AtLeast).need((0..129).map(|n| name(&format!("m{n}@s")))),
                "need names from",
            ),
            (with(Qos::AtLeast).to([name("a@s")]).need([name("b@s")]), "need names b@s"),
        ];
        for (options, cause) in cases {
            let error = options.check().unwrap_err().to_string();
            assert!(error.contains(cause), "{options:?}: {error}");
        }
        assert_eq!(with(Qos::Delta).delta(MAX_DELTA).to([name("a@s")]).check(), Ok(()));
    }
}
