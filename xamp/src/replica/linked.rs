//! A replica's transport on a spawned station.

use std::sync::Arc;

use super::transport::{Inlet, Input, Membership, Outlet};
use crate::{Event, Failure, Member, MemberName, Partition, Qos, ReplicaError, SendOptions, State};

impl Inlet for Arc<Member> {
    fn next<T>(&mut self, take: impl FnOnce(Input<'_>) -> T) -> Result<T, String> {
        let event = self.recv().map_err(|_| "its station has stopped")?;
        let names = |names: &[MemberName]| names.iter().map(MemberName::to_string).collect();
        Ok(take(match &event {
            Event::View(view) => Input::View(Membership {
                number: view.id().number(),
                takes_atomics: view.is_primary() || view.rules().partition() == Partition::Continue,
                holders: names(view.holders()),
                came_along: names(view.came_along()),
            }),
            Event::Message(message) => {
                let (sender, payload) = (message.sender().as_str(), message.payload());
                match message.qos() {
                    Qos::Atomic | Qos::Tight => Input::Ordered { sender, payload },
                    Qos::Reliable => Input::Reliable { sender, payload },
                    _ => Input::Other,
                }
            }
            Event::Confirmation(confirmation) => Input::Confirmation {
                request: confirmation.request.number(),
                result: confirmation.result.clone().map_err(|failure| match failure {
                    Failure::NotPrimary | Failure::NotSent => ReplicaError::NotReady,
                    Failure::Rejected | Failure::Busy => ReplicaError::Busy,
                    _ => ReplicaError::Unknown,
                }),
            },
            Event::Snapshot(snapshot) => Input::Snapshot(snapshot.id),
            Event::State(State::Begin { .. }) => Input::Begin,
            Event::State(State::Piece(piece)) => Input::Piece(piece),
            Event::State(State::End) => Input::End,
            Event::State(State::Own) => Input::Own,
            Event::Left => return Err("its station has stopped".to_owned()),
            Event::Removed(reason) => return Err(format!("it was removed as {reason}")),
        }))
    }
}

impl Outlet for Arc<Member> {
    fn send(&self, options: SendOptions, payload: &[u8]) -> Result<(), String> {
        Member::send(self, options, payload).map(drop).map_err(|error| error.to_string())
    }

    fn give(&self, snapshot: u64, piece: &[u8]) -> Result<(), String> {
        Member::give(self, snapshot, piece).map(drop).map_err(|error| error.to_string())
    }

    fn close(&self) {
        self.leave();
    }
}
