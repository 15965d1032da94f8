//! The way in to the station's thread: a channel of commands, and a wake-up that costs a system
//! call only while the thread sleeps.
//!
//! A ringer queues its command and then looks at `sleeping`; the thread sets `sleeping` and then
//! looks at the queue. With a fence between the two steps on each side, at least one of them sees
//! the other.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::circle::Turns;
use super::member::Joined;
use super::wakers::LastWake;
use crate::station::{Order, until_readable};
use crate::{JoinError, JoinOptions, MemberId, OrderError, Station, Status};

/// The queue of these is bounded by its users: a member has at most one `Attend` in it, there is
/// one `Stop`, and each of the others has a thread or a task that waits for the reply.
pub(super) enum Command {
    Attend(MemberId),
    Join(Join),
    Status(Sender<Status>),
    Check(Sender<()>),
    Order(Order, OrderReply),
    Stop,
}

pub(super) struct Join {
    pub(super) group: String,
    pub(super) options: JoinOptions,
    pub(super) turns: Option<Turns>,
    pub(super) reply: JoinReply,
}

pub(super) type OrderReply = Sender<Result<(), OrderError>>;

/// The way back to whoever asked for a join, be it a thread or a task.
pub(super) struct JoinReply {
    answer: Sender<Result<Joined, JoinError>>,
    #[cfg_attr(not(feature = "tokio"), expect(dead_code, reason = "only tasks wait for it"))]
    asker: LastWake,
}

impl JoinReply {
    pub(super) fn new() -> (Self, Receiver<Result<Joined, JoinError>>) {
        let (answer, receiver) = crossbeam_channel::bounded(1);
        (Self { answer, asker: LastWake::default() }, receiver)
    }

    #[cfg(feature = "tokio")]
    pub(super) fn wakers(&self) -> &super::wakers::Wakers {
        &self.asker.0
    }

    /// A member that nobody waits for any more is dropped, and so leaves.
    pub(super) fn send(self, answer: Result<Joined, JoinError>) {
        _ = self.answer.send(answer);
    }
}

pub(super) struct Doorbell {
    commands: Sender<Command>,
    sleeping: AtomicBool,
    bell: EventFd,
}

impl Doorbell {
    pub(super) fn new() -> nix::Result<(Arc<Self>, Receiver<Command>)> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let (commands, receiver) = crossbeam_channel::unbounded();
        Ok((Arc::new(Self { commands, sleeping: AtomicBool::new(false), bell }), receiver))
    }

    /// Never blocks. A thread that has ended drops the command, and with it any reply channel.
    pub(super) fn ring(&self, command: Command) {
        _ = self.commands.send(command);
        fence(Ordering::SeqCst);
        if self.sleeping.swap(false, Ordering::SeqCst) {
            // This fails only on a counter so high that the bell is ringing already.
            _ = self.bell.write(1);
        }
    }

    /// Waits for a command's reply. There is none if the thread ends first.
    pub(super) fn ask<T>(&self, command: impl FnOnce(Sender<T>) -> Command) -> Option<T> {
        let (reply, answer) = crossbeam_channel::bounded(1);
        self.ring(command(reply));
        answer.recv().ok()
    }

    /// Puts the station's thread to sleep until a command or a frame comes.
    pub(super) fn sleep(&self, station: &Station, timeout: Option<Duration>) {
        if timeout == Some(Duration::ZERO) {
            return;
        }
        self.sleeping.store(true, Ordering::SeqCst);
        fence(Ordering::SeqCst);
        if self.commands.is_empty() {
            let [rung, _] = until_readable([self.bell.as_fd(), station.as_fd()], timeout);
            if rung {
                _ = self.bell.read();
            }
        }
        self.sleeping.store(false, Ordering::SeqCst);
    }
}

/// One member's button on the doorbell. Presses count as one until the thread has answered.
pub(super) struct Button {
    doorbell: Arc<Doorbell>,
    member: MemberId,
    pressed: AtomicBool,
}

impl Button {
    pub(super) fn new(doorbell: Arc<Doorbell>, member: MemberId) -> Arc<Self> {
        Arc::new(Self { doorbell, member, pressed: AtomicBool::new(false) })
    }

    /// Call it after the change that the thread is to see.
    pub(super) fn press(&self) {
        if !self.pressed.swap(true, Ordering::AcqRel) {
            self.doorbell.ring(Command::Attend(self.member));
        }
    }

    /// The thread calls this before it looks for changes. Being a swap, it also acquires those of
    /// the presses that rang no bell.
    pub(super) fn release(&self) {
        self.pressed.swap(false, Ordering::AcqRel);
    }
}
