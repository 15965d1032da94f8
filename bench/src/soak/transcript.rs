//! Turns one connection's requests and answers into the checker's log.
//!
//! The socket numbers every request, and the checker only the sends that the station took. The join
//! is request 1 and the leave comes last, so send `n` is request `n + 1`. Once a member has been
//! told that it is out, its station takes no more of its sends.

use anyhow::{Context, Result, bail};
use xamp::SendOptions;
use xamp_dialog::{ErrorCode, Incoming, Message, Names, View};
use xamp_sim::{Digest, Entry, Expulsion, Marks, MemberLog, Outcome, Timing, ViewRecord};

use crate::cluster::Doom;

const JOIN: u64 = 1;

pub(super) struct Transcript {
    pub(super) log: MemberLog,
    doom: Doom,
    /// The size of each send that was written, taken or not.
    written: Vec<usize>,
    pub(super) open_sends: usize,
    pub(super) open_bytes: usize,
}

impl Transcript {
    pub(super) fn new(log: MemberLog, doom: Doom) -> Self {
        Self { log, doom, written: Vec::new(), open_sends: 0, open_bytes: 0 }
    }

    pub(super) fn note_send(&mut self, options: &SendOptions, payload: &[u8]) {
        if self.log.sends.len() == self.written.len() {
            self.log.record_send(options, payload);
        }
        self.written.push(payload.len());
        self.open_sends += 1;
        self.open_bytes += payload.len();
    }

    pub(super) fn note(&mut self, incoming: &Incoming<'_>) -> Result<()> {
        let entry = match *incoming {
            Incoming::View(view) => Entry::View(Box::new(view_record(view)?)),
            Incoming::Message(message) => Entry::Delivery {
                sender: message.sender.to_owned(),
                qos: message.qos.parse()?,
                payload: Digest::of(message.payload),
                marks: marks(&message),
            },
            Incoming::Confirmation { request, ref result } => {
                return self.confirm(request, result.as_ref().err().map(|refusal| refusal.code));
            }
            Incoming::Removed { reason: "too-slow", .. } => Entry::Removed,
            Incoming::Removed { reason: "not-primary", .. } => {
                Entry::Expelled(Expulsion::NotPrimary)
            }
            Incoming::Removed { reason: "survive-rule", .. } => {
                Entry::Expelled(Expulsion::SurviveRule)
            }
            Incoming::Removed { reason: "stopping", .. } if self.doom.has_come() => return Ok(()),
            _ => bail!("it is told {incoming:?}"),
        };
        self.log.events.push(entry);
        Ok(())
    }

    fn confirm(&mut self, request: u64, code: Option<ErrorCode>) -> Result<()> {
        let send = request.wrapping_sub(JOIN + 1) as usize;
        let is_leave = send == self.written.len() && self.log.leaving;
        let is_send = send < self.written.len();
        if is_send {
            let twice = "it has more confirmations than sends";
            self.open_sends = self.open_sends.checked_sub(1).context(twice)?;
            self.open_bytes = self.open_bytes.saturating_sub(self.written[send]);
        }
        // A station that runs out of time to stop says OK to a leave that it has not finished.
        let is_out = self.doom.has_come() || self.log.has_ended();
        let may_be_removed = self.log.stalled || self.log.asked.is_some();
        let outcome = match code {
            // A refusal can overtake the news of a removal, which waits behind unread messages.
            Some(ErrorCode::Stopping | ErrorCode::NotMember) if is_out || may_be_removed => {
                if !is_send || self.log.has_ended() {
                    self.log.sends.truncate(send);
                    return Ok(());
                }
                // It may have been queued, while later ones of other qualities went out.
                Outcome::NotSent
            }
            None if request == JOIN || (is_leave && is_out) => return Ok(()),
            None if is_leave => {
                self.log.events.push(Entry::Left);
                return Ok(());
            }
            None if is_send => Outcome::Ok,
            Some(ErrorCode::Rejected) if is_send => Outcome::Rejected,
            Some(ErrorCode::NotPrimary) if is_send => Outcome::NotPrimary,
            Some(ErrorCode::Unknown) if is_send => Outcome::Unknown,
            Some(ErrorCode::NoQuorum) if is_send => Outcome::NoQuorum,
            _ => bail!("its request {request} ends with {code:?}"),
        };
        self.log.events.push(Entry::Confirmation { request: request - JOIN, outcome });
        Ok(())
    }

    /// The station has closed the connection.
    pub(super) fn note_end(&mut self) -> Result<()> {
        if !self.doom.has_come() {
            bail!("its station closed the connection unasked");
        }
        if self.log.has_ended() {
            // What it wrote after its removal may never have been read.
            let confirmed = self.log.events.iter().filter_map(|entry| match entry {
                Entry::Confirmation { request, .. } => Some(*request as usize),
                _ => None,
            });
            self.log.sends.truncate(confirmed.max().unwrap_or_default());
        } else {
            // A clean stop may have run out of time, so neither kind of end promises a whole log.
            (self.log.crashed, self.log.leaving) = (true, true);
        }
        Ok(())
    }
}

fn marks(message: &Message<'_>) -> Marks {
    let timing = message.appointment.map(|it| Timing {
        sent_nanoseconds: it.sent_nanoseconds,
        delta: it.delta,
        is_late: it.late,
        ..Timing::default()
    });
    let (priority, from_outside) = (message.priority, message.from_outside);
    Marks { priority, from_outside, timing: timing.map(Box::new) }
}

fn view_record(view: View<'_>) -> Result<ViewRecord> {
    let texts = |names: Names<'_>| names.iter().map(str::to_owned).collect();
    let number = view.id.split('.').next().and_then(|number| number.parse().ok());
    Ok(ViewRecord {
        id: view.id.to_owned(),
        number: number.with_context(|| format!("the view id {:?} has no number", view.id))?,
        primary: view.primary,
        starts_history: view.starts_history,
        members: texts(view.members),
        joined: texts(view.joined),
        left: texts(view.left),
        failed: texts(view.failed),
        came_along: texts(view.came_along),
        behind: texts(view.behind),
        apart: view.apart,
        rules: view.rules(),
    })
}
