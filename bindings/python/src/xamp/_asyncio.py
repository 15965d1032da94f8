"""The client for asyncio."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Any, Literal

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

# With no task waiting, more than this stays at the station, which slows the senders.
_READ_AHEAD_BYTES = 256 << 10


class AsyncClient:
    """`Client` for the tasks of one event loop, in which it must be made.

    Any method may be cancelled: no event is lost, and a request is made whole or not at all.
    """

    def __init__(self, path: Path = None, *, max_backlog: int = DEFAULT_MAX_BACKLOG) -> None:
        self._loop = asyncio.get_running_loop()
        self._channel = Channel(path, max_backlog)
        self._session = self._channel.session
        self._waiters: dict[asyncio.Future[None], Condition] = {}
        self._reading = self._writing = False

    async def join(
        self, group: str, *, timeout: float | None = None, **options: Unpack[JoinOptions]
    ) -> str:
        """See `Client.join`."""
        return await self._run(_steps.join(self._session, group, options), timeout)

    async def leave(self, group: str, *, timeout: float | None = None) -> None:
        """See `Client.leave`."""
        await self._run(_steps.leave(self._session, group), timeout)

    async def send(
        self,
        group: str,
        payload: Payload,
        *,
        timeout: float | None = None,
        **options: Unpack[SendOptions],
    ) -> None:
        """See `Client.send`."""
        await self._run(_steps.send(self._session, group, payload, options), timeout)

    async def post(self, group: str, payload: Payload, **options: Unpack[SendOptions]) -> int:
        """See `Client.post`."""
        return await self._run(_steps.post(self._session, group, payload, options), None)

    async def flush(self, *, timeout: float | None = None) -> None:
        """See `Client.flush`."""
        await self._run(_steps.flush(self._session), timeout)

    async def receive(self, timeout: float | None = None) -> Event:
        """See `Client.receive`."""
        await self._run(_steps.event_ready(self._session), timeout)
        try:
            return self._session.take_event()
        finally:
            self._watch()

    async def consumed(self, group: str, count: int = 1) -> int:
        """See `Client.consumed`."""
        return await self._run(_steps.consumed(self._session, group, count), None)

    async def call(
        self,
        group: str,
        payload: Payload,
        *,
        replies: int | Literal["all"] = 1,
        timeout: float | None = 5.0,
        **options: Unpack[SendOptions],
    ) -> Replies:
        """See `Client.call`."""
        steps = _steps.call(self._session, group, payload, replies, options)
        return await self._run(steps, timeout)

    async def reply(self, call: Message, payload: Payload) -> int:
        """See `Client.reply`."""
        return await self._run(_steps.reply(self._session, call, payload), None)

    def give(self, snapshot: Snapshot, state: StateSource) -> None:
        """Starts to give a snapshot. The event loop reads `state` piecemeal, and then closes it."""
        _steps.give(self._session, snapshot, state)
        self._advance()

    async def status(self, *, timeout: float | None = None) -> dict[str, Any]:
        """See `Client.status`."""
        return await self._run(_steps.status(self._session), timeout)

    async def time(self, *, timeout: float | None = None) -> GlobalTime:
        """See `Client.time`."""
        return await self._run(_steps.time(self._session), timeout)

    async def watch_stations(self, on: bool = True, *, timeout: float | None = None) -> None:
        """See `Client.watch_stations`."""
        await self._run(_steps.watch_stations(self._session, on), timeout)

    async def register(
        self,
        group: str,
        *,
        scope: str,
        timeout: float | None = None,
        **options: Unpack[RegisterOptions],
    ) -> Member:
        """See `Client.register`."""
        return await self._run(_steps.register(self._session, group, scope, options), timeout)

    async def unregister(
        self,
        group: str,
        *,
        scope: str | None = None,
        name: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """See `Client.unregister`."""
        await self._run(_steps.unregister(self._session, group, scope, name), timeout)

    async def resolve(
        self, group: str, *, scope: str | None = None, timeout: float | None = None
    ) -> Listing:
        """See `Client.resolve`."""
        return await self._run(_steps.resolve(self._session, group, scope), timeout)

    async def watch(self, group: str, *, scope: str, timeout: float | None = None) -> None:
        """See `Client.watch`."""
        await self._run(_steps.watch(self._session, group, scope, on=True), timeout)

    async def unwatch(self, group: str, *, scope: str, timeout: float | None = None) -> None:
        """See `Client.unwatch`."""
        await self._run(_steps.watch(self._session, group, scope, on=False), timeout)

    async def directory(self, *, timeout: float | None = None) -> dict[str, Any]:
        """See `Client.directory`."""
        return await self._run(_steps.directory(self._session), timeout)

    async def close(self, *, timeout: float | None = 5.0) -> None:
        """See `Client.close`."""
        try:
            await self._run(_steps.close(self._session, self._channel.finish), timeout)
        finally:
            self._session.end("the client is closed")
            self._advance()
            self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        """Receives until the client is closed."""
        return self

    async def __anext__(self) -> Event:
        try:
            return await self.receive()
        except Disconnected:
            if self._session.closed:
                raise StopAsyncIteration from None
            raise

    async def _run(self, steps: Steps[T], timeout: float | None) -> T:
        patience = Patience(self._channel, timeout)
        try:
            condition = next(steps)
            while True:
                try:
                    while not condition():
                        await self._pause(condition, patience.next_pause())
                except Error as error:
                    condition = steps.throw(error)
                else:
                    condition = next(steps)
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            steps.close()
            self._advance()

    async def _pause(self, condition: Condition, seconds: float) -> None:
        waiter = self._loop.create_future()
        self._waiters[waiter] = condition
        timer = self._loop.call_later(seconds, _wake, waiter)
        try:
            self._advance()
            await waiter
        finally:
            timer.cancel()
            del self._waiters[waiter]

    def _read(self) -> None:
        was_full = self._session.is_full()
        self._channel.read()
        if self._session.is_full() and not was_full:
            # Their patience starts to run out.
            for waiter in self._waiters:
                _wake(waiter)
        self._advance(wake=True)

    def _advance(self, wake: bool = False) -> None:
        channel, session = self._channel, self._session
        if wake or session.output or session.gifts or session.ending is not None:
            channel.write()
            for waiter, condition in self._waiters.items():
                if session.ending is not None or condition():
                    _wake(waiter)
        self._watch()

    def _watch(self) -> None:
        channel, session = self._channel, self._session
        wanted = bool(self._waiters) or session.backlog_bytes < _READ_AHEAD_BYTES
        reading, writing = wanted and channel.wants_input(), channel.wants_output()
        if reading and not self._reading:
            self._loop.add_reader(channel.socket, self._read)
        elif self._reading and not reading:
            self._loop.remove_reader(channel.socket)
        if writing and not self._writing:
            self._loop.add_writer(channel.socket, self._advance)
        elif self._writing and not writing:
            self._loop.remove_writer(channel.socket)
        self._reading, self._writing = reading, writing


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
