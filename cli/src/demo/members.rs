//! Drives all the members from one thread, a tick at a time.

use std::thread;
use std::time::{Duration, Instant};

use xamp_sim::{Entry, Outcome};

use super::CAST;
use super::member::Member;
use crate::exit::Stop;

const TICK: Duration = Duration::from_millis(1);
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Quiet,
    /// Each member sends one message a tick.
    Sending,
}

pub(super) struct Members(pub(super) Vec<Member>);

impl Members {
    pub(super) fn send_for(&mut self, time: Duration) -> Result<(), Stop> {
        let end = Instant::now() + time;
        self.run_until("time to pass", Pace::Sending, |_| Instant::now() >= end)
    }

    pub(super) fn run_until(
        &mut self,
        goal: &str,
        pace: Pace,
        is_reached: impl Fn(&Self) -> bool,
    ) -> Result<(), Stop> {
        let give_up = Instant::now() + PATIENCE;
        while !is_reached(self) {
            if Instant::now() > give_up {
                return Err(Stop::Failed(format!("the demo waited {PATIENCE:?} for {goal}")));
            }
            thread::sleep(TICK);
            for member in self.0.iter_mut().filter(|member| member.is_alive()) {
                (member.read())
                    .and_then(|()| if pace == Pace::Sending { member.send(1) } else { Ok(()) })
                    .map_err(|cause| Stop::Failed(format!("{}: {cause}", member.name())))?;
            }
        }
        Ok(())
    }

    /// Whether the living members, and no others, are in one primary view.
    pub(super) fn share_one_view(&self) -> bool {
        let Some(first) = self.living().next().and_then(Member::view) else { return false };
        first.primary
            && first.members.len() == self.living().count()
            && self.living().all(|member| member.view().is_some_and(|view| view.id == first.id))
    }

    /// Whether every send is confirmed, and every living member has each one's last message.
    pub(super) fn are_at_rest(&self) -> bool {
        self.share_one_view()
            && self.living().all(|sender| sender.unconfirmed() == 0 && self.all_heard(sender))
    }

    fn all_heard(&self, sender: &Member) -> bool {
        let last_done = sender.log.events.iter().rev().find_map(|entry| match entry {
            Entry::Confirmation { request, outcome: Outcome::Ok } => {
                sender.log.sends.get(usize::try_from(*request).ok()?.checked_sub(1)?)
            }
            _ => None,
        });
        last_done.is_none_or(|send| {
            self.living().all(|member| member.log.deliveries().rev().any(|it| it == send.payload))
        })
    }

    /// When the last of the living members got its present view.
    pub(super) fn last_view_at(&self) -> Instant {
        self.living().map(|member| member.last_view_at).max().unwrap_or_else(Instant::now)
    }

    pub(super) fn oldest_station(&self) -> usize {
        let oldest = &self.0[0].status["stations"][0];
        CAST.iter().position(|(station, _)| oldest == station).unwrap_or(0)
    }

    fn living(&self) -> impl Iterator<Item = &Member> {
        self.0.iter().filter(|member| member.is_alive())
    }
}
