"""The blocking client."""

from __future__ import annotations

import select
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Callable, Literal

from . import _steps
from ._channel import DEFAULT_MAX_BACKLOG, Channel, Path, Patience
from ._directory import Listing, Member
from ._errors import Disconnected, Error
from ._events import Event, GlobalTime, Message, Replies, Snapshot
from ._requests import JoinOptions, Payload, RegisterOptions, SendOptions
from ._state import StateSource
from ._steps import Condition, Steps, T

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class _Visit(threading.local):
    """What one thread does in a client. A signal handler runs on the thread that it interrupts."""

    def __init__(self) -> None:
        # Held during a method. Unlike a flag, a lock is not left set by a KeyboardInterrupt.
        self.inside = threading.Lock()
        self.must_close = False
        self.close_timeout: float | None = None


class Client:
    """A connection to a station: at `path`, else $XAMP_SOCKET, else /run/xamp.sock.

    Any number of threads may use it. It has none of its own: one of those that wait runs the
    socket for all. Times are in seconds.
    """

    def __init__(self, path: Path = None, *, max_backlog: int = DEFAULT_MAX_BACKLOG) -> None:
        self._channel = Channel(path, max_backlog)
        self._session = self._channel.session
        self._changed = threading.Condition()
        self._visit = _Visit()
        # The thread that polls, if one does, and what it waits for.
        self._poller: tuple[int, int] | None = None
        self._bell, self._bell_rope = socket.socketpair()
        self._bell_rope.setblocking(False)

    def join(
        self, group: str, *, timeout: float | None = None, **options: Unpack[JoinOptions]
    ) -> str:
        """Joins a group, and returns the member's full name. Its first view is an event."""
        return self._run(_steps.join(self._session, group, options), timeout)

    def leave(self, group: str, *, timeout: float | None = None) -> None:
        """Leaves a group, once the sends before it have ended."""
        self._run(_steps.leave(self._session, group), timeout)

    def send(
        self,
        group: str,
        payload: Payload,
        *,
        timeout: float | None = None,
        **options: Unpack[SendOptions],
    ) -> None:
        """Sends a message, atomic by default, and waits for its confirmation."""
        self._run(_steps.send(self._session, group, payload, options), timeout)

    def post(self, group: str, payload: Payload, **options: Unpack[SendOptions]) -> int:
        """Sends without waiting for the confirmation. Returns the number for a `Failure`."""
        return self._tell(_steps.post(self._session, group, payload, options))

    def flush(self, *, timeout: float | None = None) -> None:
        """Waits for the requests so far to end. Raises the first `Failure` not yet received."""
        self._run(_steps.flush(self._session), timeout)

    def receive(self, timeout: float | None = None) -> Event:
        """Waits for the next event."""

        def take() -> Event:
            self._drive(_steps.event_ready(self._session), patience)
            if self._poller is not None and self._session.is_full():
                self._ring()
            return self._session.take_event()

        patience = Patience(self._channel, timeout)
        return self._enter(take)

    def consumed(self, group: str, count: int = 1) -> int:
        """Says, without waiting, that a member with a prefetch limit has finished with messages."""
        return self._tell(_steps.consumed(self._session, group, count))

    def call(
        self,
        group: str,
        payload: Payload,
        *,
        replies: int | Literal["all"] = 1,
        timeout: float | None = 5.0,
        **options: Unpack[SendOptions],
    ) -> Replies:
        """Sends a call, and collects replies from the other members. Too few raise `Unanswered`."""
        return self._run(_steps.call(self._session, group, payload, replies, options), timeout)

    def reply(self, call: Message, payload: Payload) -> int:
        """Answers a call, without waiting."""
        return self._tell(_steps.reply(self._session, call, payload))

    def give(self, snapshot: Snapshot, state: StateSource) -> None:
        """Starts to give a snapshot. `state` is read during later calls, and then closed."""

        def start() -> None:
            _steps.give(self._session, snapshot, state)
            self._write()

        self._enter(start)

    def status(self, *, timeout: float | None = None) -> dict[str, Any]:
        """The station's status."""
        return self._run(_steps.status(self._session), timeout)

    def time(self, *, timeout: float | None = None) -> GlobalTime:
        """Reads the global clock."""
        return self._run(_steps.time(self._session), timeout)

    def watch_stations(self, on: bool = True, *, timeout: float | None = None) -> None:
        """Asks for a `Stations` event, now and whenever the station view changes."""
        self._run(_steps.watch_stations(self._session, on), timeout)

    def register(
        self,
        group: str,
        *,
        scope: str,
        timeout: float | None = None,
        **options: Unpack[RegisterOptions],
    ) -> Member:
        """Adds a member to a group in the directory, for as long as this client is open."""
        return self._run(_steps.register(self._session, group, scope, options), timeout)

    def unregister(
        self,
        group: str,
        *,
        scope: str | None = None,
        name: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """Takes out this client's members of a group: all, or those of this scope and name."""
        self._run(_steps.unregister(self._session, group, scope, name), timeout)

    def resolve(
        self, group: str, *, scope: str | None = None, timeout: float | None = None
    ) -> Listing:
        """Lists a group's members in a scope, or in every scope that contains the station."""
        return self._run(_steps.resolve(self._session, group, scope), timeout)

    def watch(self, group: str, *, scope: str, timeout: float | None = None) -> None:
        """Asks for a `Members` event and then for every change, which a `Roster` can follow."""
        self._run(_steps.watch(self._session, group, scope, on=True), timeout)

    def unwatch(self, group: str, *, scope: str, timeout: float | None = None) -> None:
        """Ends a watch. Its earlier events are still to be received."""
        self._run(_steps.watch(self._session, group, scope, on=False), timeout)

    def directory(self, *, timeout: float | None = None) -> dict[str, Any]:
        """The tree of domains, with the health of their servers."""
        return self._run(_steps.directory(self._session), timeout)

    def close(self, *, timeout: float | None = 5.0) -> None:
        """Lets the open sends end, leaves the groups, and drops the events not yet received.

        In a signal handler that has interrupted a method, it leaves all that to the method.
        """
        visit = self._visit
        if visit.inside.locked():
            visit.close_timeout, visit.must_close = timeout, True
            self._ring()
            return
        patience = Patience(self._channel, timeout)
        with visit.inside, self._changed:
            try:
                self._drive(_steps.close(self._session, self._channel.finish), patience)
            finally:
                visit.must_close = False
                self._session.end("the client is closed")
                self._ring()
                self._changed.wait_for(self._may_poll)
                self._channel.close()
                self._bell.close()
                self._bell_rope.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Event]:
        """Receives until the client is closed."""
        try:
            while True:
                yield self.receive()
        except Disconnected:
            if not self._session.closed:
                raise

    def _tell(self, steps: Steps[int]) -> int:
        request = self._run(steps, None)
        # Nothing would write the rest before the next call.
        if self._session.output:
            self._run(_steps.written(self._session), None)
        return request

    def _run(self, steps: Steps[T], timeout: float | None) -> T:
        patience = Patience(self._channel, timeout)
        return self._enter(lambda: self._drive(steps, patience))

    def _enter(self, body: Callable[[], T]) -> T:
        visit = self._visit
        if visit.inside.locked():
            raise RuntimeError("a signal handler or a snapshot's source may only close the client")
        try:
            with visit.inside, self._changed:
                return body()
        finally:
            if visit.must_close:
                self.close(timeout=visit.close_timeout)

    def _drive(self, steps: Steps[T], patience: Patience) -> T:
        try:
            condition = next(steps)
            while True:
                try:
                    self._wait(condition, patience)
                except Error as error:
                    condition = steps.throw(error)
                else:
                    condition = next(steps)
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            steps.close()
            self._write()

    def _wait(self, condition: Condition, patience: Patience) -> None:
        while not condition():
            self._write()
            if condition():
                return
            if self._visit.must_close and not self._session.closed:
                raise Disconnected("the client is closed")
            pause = patience.next_pause()
            if self._may_poll():
                self._poll(pause)
            else:
                self._changed.wait(pause)

    def _may_poll(self) -> bool:
        """A KeyboardInterrupt may have left this thread's name behind."""
        return self._poller is None or self._poller[0] == threading.get_ident()

    def _poll(self, pause: float) -> None:
        poll = select.poll()
        poll.register(self._bell, select.POLLIN)
        # A hang-up is reported whatever is asked for, and would make a full client spin.
        if interest := self._interest():
            poll.register(self._channel.socket, interest)
        self._poller = threading.get_ident(), interest
        try:
            self._changed.release()
            ready = dict(poll.poll(pause * 1000))
        finally:
            self._changed.acquire()
            self._poller = None
            self._changed.notify_all()
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        if ready.get(self._channel.socket.fileno(), 0) & ~select.POLLOUT:
            self._channel.read()

    def _write(self) -> None:
        self._channel.write()
        if self._poller is not None and self._poller[1] != self._interest():
            self._ring()

    def _interest(self) -> int:
        reading = select.POLLIN if self._channel.wants_input() else 0
        return reading | (select.POLLOUT if self._channel.wants_output() else 0)

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell_rope.send(b"!")
