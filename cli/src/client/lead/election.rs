//! Who runs the command, and with which token. It does no I/O.
//!
//! In each primary view every candidate says whether it runs a command, and the highest token that
//! it knows. Once all are idle, the oldest reads the clock and claims a token above both. It starts
//! its command when the claim comes back: delivery is uniform, so whoever goes on knows that token.
//!
//! A leader that loses its place never becomes idle. It leaves once its command has ended, and joins
//! again as the youngest.

use std::collections::BTreeSet;

use super::CANDIDATE_PREFIX;
use super::note::{Kind, Note};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Action {
    Send(Note),
    /// Answer with `note_time`, from a reading that is taken after this.
    ReadClock,
    Start(i64),
    /// Stop the command for this reason, and then leave.
    Resign(&'static str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Waiting,
    ReadingClock,
    Claiming(i64),
    Leading(i64),
}

pub(super) struct Election {
    me: String,
    pub(super) highest_token: i64,
    stage: Stage,
    /// The id of the latest view, if it is primary.
    view: Option<String>,
    is_oldest: bool,
    /// The view's candidates that have not said that they are idle in it.
    awaited: BTreeSet<String>,
}

impl Election {
    pub(super) fn new(me: String, highest_token: i64) -> Self {
        let (stage, awaited) = (Stage::Waiting, BTreeSet::new());
        Self { me, highest_token, stage, view: None, is_oldest: false, awaited }
    }

    pub(super) fn note_view<'a>(
        &mut self,
        id: &str,
        members: impl Iterator<Item = &'a str>,
        is_primary: bool,
    ) -> impl Iterator<Item = Action> {
        let mut candidates = members.filter(|name| name.starts_with(CANDIDATE_PREFIX)).peekable();
        self.is_oldest = candidates.peek() == Some(&self.me.as_str());
        self.awaited = candidates.map(str::to_owned).collect();
        self.view = is_primary.then(|| id.to_owned());
        let loss = match self.stage {
            Stage::Leading(_) if !is_primary => Some("the view is not primary"),
            Stage::Leading(_) if !self.is_oldest => Some("an older candidate has merged in"),
            _ => None,
        };
        self.report().into_iter().chain(loss.map(Action::Resign))
    }

    /// Starts this candidate's part of the view's round: at first, or again after a send has failed.
    pub(super) fn report(&mut self) -> Option<Action> {
        if let Stage::Leading(_) = self.stage {
            return self.say(Kind::Busy, self.highest_token);
        }
        self.stage = Stage::Waiting;
        self.awaited.insert(self.me.clone());
        self.say(Kind::Idle, self.highest_token)
    }

    pub(super) fn note_message(&mut self, sender: &str, payload: &[u8]) -> Option<Action> {
        let note = Note::parse(payload).filter(|_| sender.starts_with(CANDIDATE_PREFIX))?;
        let is_highest = note.token > self.highest_token;
        self.highest_token = self.highest_token.max(note.token);
        match (self.stage, note.kind) {
            (Stage::Leading(token), _) if note.token > token => {
                Some(Action::Resign("a candidate knows of a higher token"))
            }
            _ if self.view.as_ref() != Some(&note.view) => None,
            (Stage::Waiting, Kind::Idle) => {
                self.awaited.remove(sender);
                (self.is_oldest && self.awaited.is_empty()).then(|| {
                    self.stage = Stage::ReadingClock;
                    Action::ReadClock
                })
            }
            (Stage::Claiming(token), Kind::Claim) if sender == self.me && token == note.token => {
                if !is_highest {
                    return self.report();
                }
                self.stage = Stage::Leading(token);
                Some(Action::Start(token))
            }
            _ => None,
        }
    }

    pub(super) fn wants_time(&self) -> bool {
        self.stage == Stage::ReadingClock
    }

    pub(super) fn is_claiming(&self) -> bool {
        matches!(self.stage, Stage::Claiming(_))
    }

    /// If no token is left, nobody leads.
    pub(super) fn note_time(&mut self, microseconds: i64) -> Option<Action> {
        let token = self.highest_token.checked_add(1).filter(|_| self.wants_time())?;
        let token = token.max(microseconds);
        self.stage = Stage::Claiming(token);
        self.say(Kind::Claim, token)
    }

    fn say(&self, kind: Kind, token: i64) -> Option<Action> {
        Some(Action::Send(Note { kind, view: self.view.clone()?, token }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(election: &mut Election, id: &str, members: &str) -> Vec<Action> {
        election.note_view(id, members.split(' '), true).collect()
    }

    fn hear(election: &mut Election, sender: &str, words: &str) -> Option<Action> {
        election.note_message(sender, format!("xamp-lead {words}").as_bytes())
    }

    /// `lead.a`, which has claimed 100 in view 1.
    fn claimant() -> Election {
        let mut a = Election::new("lead.a".into(), 0);
        view(&mut a, "1", "watcher lead.a");
        assert_eq!(hear(&mut a, "lead.a", "idle 1 0"), Some(Action::ReadClock));
        a.note_time(100).unwrap();
        a
    }

    #[test]
    fn a_claim_waits_for_all_to_be_idle_in_this_view_and_passes_every_token() {
        let mut a = Election::new("lead.a".into(), 0);
        view(&mut a, "2", "lead.a lead.b");
        for (sender, words) in [
            ("lead.a", "idle 2 0"),
            ("lead.b", "idle 1 0"),
            ("lead.b", "busy 2 500"),
            ("watcher", "claim 2 900"),
        ] {
            assert_eq!(hear(&mut a, sender, words), None);
        }
        view(&mut a, "3", "lead.a");
        assert_eq!(hear(&mut a, "lead.a", "idle 3 500"), Some(Action::ReadClock));
        let claim = Note { kind: Kind::Claim, view: "3".into(), token: 501 };
        assert_eq!(a.note_time(100), Some(Action::Send(claim)));
        assert_eq!(hear(&mut a, "lead.a", "claim 3 501"), Some(Action::Start(501)));
    }

    #[test]
    fn a_claim_that_a_view_or_a_higher_token_has_overtaken_starts_nothing() {
        let mut a = claimant();
        view(&mut a, "2", "lead.b lead.a");
        assert_eq!(hear(&mut a, "lead.a", "claim 1 100"), None);

        let mut a = claimant();
        hear(&mut a, "lead.b", "busy 0 100");
        let idle = Note { kind: Kind::Idle, view: "1".into(), token: 100 };
        assert_eq!(hear(&mut a, "lead.a", "claim 1 100"), Some(Action::Send(idle)));
    }

    #[test]
    fn a_leader_stays_for_a_joiner_unless_that_knows_a_higher_token() {
        let mut a = claimant();
        hear(&mut a, "lead.a", "claim 1 100");
        let busy = Note { kind: Kind::Busy, view: "2".into(), token: 100 };
        assert_eq!(view(&mut a, "2", "lead.a lead.b"), [Action::Send(busy)]);
        assert_eq!(hear(&mut a, "lead.b", "idle 2 100"), None);
        assert!(matches!(hear(&mut a, "lead.b", "idle 2 101"), Some(Action::Resign(_))));
        assert!(matches!(view(&mut a, "3", "lead.b lead.a")[..], [_, Action::Resign(_)]));
    }
}
