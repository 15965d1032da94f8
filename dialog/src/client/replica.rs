//! A replica's transport through the socket.

use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};

use xamp::internal::{Inlet, Input, Membership, Outlet};
use xamp::{Partition, Replica, ReplicaError, SendOptions, StateMachine};

use super::{Client, ClientError, Confirm, Incoming, Join, Names, Reader, State, View, Writer};
use crate::ErrorCode;

impl Client {
    /// Joins a group as a [`Replica`], which takes over the connection. That should be in no group.
    /// If no member has a state, `initial` becomes the group's, unless the join says
    /// [`copy_state`](Join::copy_state).
    pub fn into_replica<'a, M: StateMachine>(
        mut self,
        join: impl Into<Join<'a>>,
        initial: M,
    ) -> Result<Replica<M>, ClientError> {
        let join = join.into().keeping_state();
        // No indication says which member a connection is, so it has to choose the name.
        let chosen = format!("r{}-{:08x}", std::process::id(), fastrand::u32(..));
        let (group, member) = (join.group.to_owned(), join.name.unwrap_or(&chosen));
        self.set_timeout(None)?;
        self.set(Confirm::All)?;
        let status = self.status()?;
        let station =
            status["station"].as_str().ok_or(ClientError::Malformed("a nameless status"))?;
        let name = format!("{member}@{station}");
        let earlier_requests = self.join(join.name(member))?;
        self.wait(earlier_requests)?;
        let (writer, reader) = self.split();
        let stream = reader.as_fd().try_clone_to_owned()?.into();
        let outlet = Outgoing { group: group.clone(), writer: Mutex::new(writer), stream };
        Ok(Replica::over(name, Events { group, reader, earlier_requests }, outlet, initial))
    }
}

struct Events {
    group: String,
    reader: Reader,
    earlier_requests: u64,
}

fn membership(view: View<'_>) -> Option<Membership> {
    let names = |names: Names<'_>| names.iter().map(str::to_owned).collect();
    Some(Membership {
        number: view.id.split_once('.')?.0.parse().ok()?,
        takes_atomics: view.primary || view.rules().partition() == Partition::Continue,
        holders: names(view.holders),
        came_along: names(view.came_along),
    })
}

impl Inlet for Events {
    fn next<T>(&mut self, take: impl FnOnce(Input<'_>) -> T) -> Result<T, String> {
        let incoming = self.reader.receive().and_then(|it| it.ok_or(ClientError::Closed));
        Ok(take(match incoming.map_err(|error| error.to_string())? {
            Incoming::View(view) if view.group == self.group => {
                Input::View(membership(view).ok_or("a view has no number")?)
            }
            Incoming::Message(message) if message.group == self.group => {
                let (sender, payload) = (message.sender, message.payload);
                match message.qos {
                    "atomic" | "tight" => Input::Ordered { sender, payload },
                    "reliable" => Input::Reliable { sender, payload },
                    _ => Input::Other,
                }
            }
            Incoming::Confirmation { request, result } => Input::Confirmation {
                request: request.saturating_sub(self.earlier_requests),
                result: result.map(drop).map_err(|refusal| match refusal.code {
                    ErrorCode::Unknown => ReplicaError::Unknown,
                    ErrorCode::Rejected | ErrorCode::Busy => ReplicaError::Busy,
                    _ => ReplicaError::NotReady,
                }),
            },
            Incoming::Snapshot { group, id, .. } if group == self.group => Input::Snapshot(id),
            Incoming::State { group, state } if group == self.group => match state {
                State::Begin { .. } => Input::Begin,
                State::Piece(piece) => Input::Piece(piece),
                State::End => Input::End,
                State::Own => Input::Own,
            },
            Incoming::Removed { group, reason } if group == self.group => {
                return Err(format!("it was removed as {reason}"));
            }
            _ => Input::Other,
        }))
    }
}

struct Outgoing {
    group: String,
    writer: Mutex<Writer>,
    stream: UnixStream,
}

impl Outgoing {
    fn request(
        &self,
        make: impl FnOnce(&mut Writer) -> Result<u64, ClientError>,
    ) -> Result<(), String> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        make(&mut writer).and_then(|_| writer.flush()).map_err(|error| error.to_string())
    }
}

impl Outlet for Outgoing {
    fn send(&self, options: SendOptions, payload: &[u8]) -> Result<(), String> {
        self.request(|writer| writer.send(&self.group, options, payload))
    }

    fn give(&self, snapshot: u64, piece: &[u8]) -> Result<(), String> {
        self.request(|writer| writer.give(&self.group, snapshot, piece))
    }

    fn close(&self) {
        _ = self.stream.shutdown(Shutdown::Both);
    }
}
