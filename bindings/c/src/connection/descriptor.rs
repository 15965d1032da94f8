//! The descriptor that a program polls. The socket alone would not do: events may wait in the
//! library, output may wait for room, and a call may run out of time.

use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// What the library needs to be called for, beside input.
#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    pub(super) now: bool,
    pub(super) room: bool,
    pub(super) deadline: Option<Instant>,
}

pub(super) struct Descriptor {
    epoll: Epoll,
    bell: EventFd,
    timer: TimerFd,
    shown: Needs,
}

impl Descriptor {
    pub(super) fn new(socket: BorrowedFd<'_>) -> nix::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        let readable = EpollEvent::new(EpollFlags::EPOLLIN, 0);
        epoll.add(socket, readable)?;
        epoll.add(&bell, readable)?;
        epoll.add(&timer, readable)?;
        Ok(Self { epoll, bell, timer, shown: Needs::default() })
    }

    pub(super) fn raw(&self) -> RawFd {
        self.epoll.0.as_raw_fd()
    }

    /// Wakes an edge-triggered waiter again, if the descriptor is still readable.
    pub(super) fn repeat_edge(&mut self) -> nix::Result<()> {
        self.bell.write(1)?;
        self.shown.now = false;
        self.bell.read().map(drop)
    }

    pub(super) fn show(&mut self, socket: BorrowedFd<'_>, needs: Needs) -> nix::Result<()> {
        if needs.now != self.shown.now {
            if needs.now { self.bell.write(1).map(drop) } else { self.bell.read().map(drop) }?;
            self.shown.now = needs.now;
        }
        if needs.room != self.shown.room {
            let mut flags = EpollFlags::EPOLLIN;
            flags.set(EpollFlags::EPOLLOUT, needs.room);
            self.epoll.modify(socket, &mut EpollEvent::new(flags, 0))?;
            self.shown.room = needs.room;
        }
        if needs.deadline != self.shown.deadline {
            // To the kernel, zero means never.
            let left = needs.deadline.map_or(Duration::ZERO, |deadline| {
                deadline.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1))
            });
            self.timer.set(Expiration::OneShot(left.into()), TimerSetTimeFlags::empty())?;
            self.shown.deadline = needs.deadline;
        }
        Ok(())
    }
}
