"""One connection's protocol, with no socket and no clock: bytes in, bytes and events out."""

from __future__ import annotations

import secrets
from collections import deque
from dataclasses import dataclass
from typing import Callable, Union

from . import _requests
from ._call import Call
from ._directory import Members
from ._errors import Refused, SnapshotError
from ._events import Event, Failure, Message, OwnState, Removed, Snapshot, View
from ._parser import Confirmation, Item, Parser, Reply, StateBegin, StateEnd, StatePiece
from ._state import PIECE_BYTES, Gift, Spool, StateSource

# About what an event's objects take.
_EVENT_OVERHEAD_BYTES = 300

Handler = Callable[[int, Union[str, Refused]], None]


@dataclass
class Membership:
    name: str
    has_prefetch: bool
    members: tuple[str, ...] = ()


class Session:
    def __init__(self, max_backlog: int) -> None:
        self.output = bytearray()
        self.written_bytes = 0
        # Why nothing more will come, once that is so.
        self.ending: str | None = None
        self.closed = False
        self.station: str | None = None
        self.open_requests: dict[int, Handler] = {}
        self.joins: dict[str, deque[Membership]] = {}
        self.memberships: dict[str, Membership] = {}
        self.calls: dict[int, Call] = {}
        self.gifts: list[Gift] = []
        self.events: deque[tuple[Event | SnapshotError, int]] = deque()
        # The failures among the events that `flush` has not raised.
        self.failures: deque[Failure] = deque()
        self.backlog_bytes = 0
        self.taken_events = 0
        self._max_backlog = max_backlog
        self._parser = Parser()
        self._spools: dict[str, Spool] = {}
        # By ticket, the snapshots that the station has asked for and the program has not yet given.
        self._wishes: dict[int, Snapshot] = {}
        # The group of each leave that is open.
        self._leaving: list[str] = []
        self._requests = 0
        # A late reply to an earlier member of the same name must not match a call.
        self._last_call = secrets.randbelow(1 << 52)

    def request(self, data: bytes, handler: Handler) -> int:
        self._requests += 1
        self.output += data
        self.open_requests[self._requests] = handler
        return self._requests

    def report(self, request: int, result: str | Refused) -> None:
        """The handler of a request that nobody waits for."""
        if isinstance(result, Refused):
            self.failures.append(Failure(request, result.code, result.text))
            self._queue(self.failures[-1], len(result.text))

    def new_call_number(self) -> int:
        self._last_call += 1
        return self._last_call

    def is_full(self) -> bool:
        return self.backlog_bytes >= self._max_backlog

    def take_event(self) -> Event:
        event, size = self.events.popleft()
        self.backlog_bytes -= size
        self.taken_events += 1
        if isinstance(event, SnapshotError):
            raise event
        if self.failures and self.failures[0] is event:
            self.failures.popleft()
        return event

    def wrote(self, count: int) -> None:
        del self.output[:count]
        self.written_bytes += count

    def feed(self, data: bytes) -> None:
        if self.closed:
            return
        try:
            for item, size in self._parser.feed(data):
                self._handle(item, size)
        except ValueError as error:
            self.end(f"the socket does not speak as an xAMp station does: {error}")
        except OSError as error:
            self.end(f"cannot store the state that is arriving: {error}")

    def give(self, snapshot: Snapshot, state: StateSource) -> None:
        gift = Gift(snapshot, state)
        if self._wishes.pop(snapshot._ticket, None):
            self.gifts.append(gift)
        elif not any(other.reads(state) for other in self.gifts):
            gift.close()

    def continue_gifts(self) -> None:
        """Adds a piece of each snapshot, so that other requests never queue behind many."""
        if len(self.output) >= PIECE_BYTES:
            return
        for gift in tuple(self.gifts):
            try:
                if gift.refusal is not None:
                    raise gift.refusal
                if gift.has_room(self.gifts) and (request := gift.next_request()):
                    self.request(request, gift.confirmed)
            except BaseException as cause:
                # Also after an interrupt, the source has lost its place.
                self._abandon(gift, cause)
                if not isinstance(cause, Exception):
                    raise
            if gift.over:
                self.gifts.remove(gift)
                gift.close()

    def leave(self, group: str, handler: Handler) -> int:
        def confirmed(request: int, result: str | Refused) -> None:
            self._leaving.remove(group)
            if not isinstance(result, Refused):
                self._forget(group)
            handler(request, result)

        line = _requests.line("LEAVE", _requests.name(group))
        # What follows a leave could reach a later member of the group.
        self._stop_giving_to(group)
        self._leaving.append(group)
        return self.request(line, confirmed)

    def end(self, why: str) -> None:
        self.ending = self.ending or why
        self.output.clear()
        self.stop_transfers()

    def stop_transfers(self) -> None:
        self._wishes.clear()
        while self.gifts:
            self.gifts.pop().close()
        while self._spools:
            self._spools.popitem()[1].close()

    def _stop_giving_to(self, group: str) -> None:
        self._drop_wishes(group)
        for gift in self.gifts:
            if gift.group == group:
                gift.over, gift.refusal = True, None

    def _drop_wishes(self, group: str, but_for: tuple[str, ...] = ()) -> None:
        for ticket, wish in tuple(self._wishes.items()):
            if wish.group == group and wish.receiver not in but_for:
                del self._wishes[ticket]

    def _abandon(self, gift: Gift, cause: BaseException) -> None:
        error = SnapshotError(f"left {gift.group}, since its snapshot failed: {cause!r}")
        error.__cause__ = cause
        self._queue(error, 0)
        self.leave(gift.group, _ignore)

    def _handle(self, item: Item, size: int) -> None:
        if isinstance(item, Confirmation):
            if handler := self.open_requests.pop(item.request, None):
                handler(item.request, item.result)
            elif isinstance(item.result, Refused):
                self.end(f"the station turned this client away: {item.result}")
        elif isinstance(item, Members):
            # However long a first list is, the confirmation behind it has to be read.
            self._queue(item, min(size, self._max_backlog // 2))
        elif isinstance(item, Event):
            self._observe(item)
            self._queue(item, size)
        elif isinstance(item, Reply):
            self._collect(item)
        else:
            self._spool(item)

    def _observe(self, event: Event) -> None:
        if isinstance(event, Message):
            call = self.calls.get(event.call or 0)
            own = call and self.memberships.get(event.group)
            if call and own and call.group == event.group and event.sender == own.name:
                call.delivered(own.name, own.members)
        elif isinstance(event, View):
            # A join's first view comes before its confirmation.
            if event.group not in self.memberships and self.joins.get(event.group):
                self.memberships[event.group] = self.joins[event.group][0]
            if own := self.memberships.get(event.group):
                own.members = event.members
            for call in self._calls_to(event.group):
                call.view_changed(event)
            self._drop_wishes(event.group, but_for=event.members)
        elif isinstance(event, Snapshot) and event.group not in self._leaving:
            self._wishes[event._ticket] = event
        elif isinstance(event, Removed):
            self._forget(event.group)
        elif isinstance(event, OwnState):
            self._drop_spool(event.group)

    def _collect(self, reply: Reply) -> None:
        group = reply.message.group
        if (call := self.calls.get(reply.call)) and call.group == group:
            call.replied(reply.message)
        # The program never receives a reply as an event, so it cannot count it.
        if (own := self.memberships.get(group)) and own.has_prefetch:
            self.request(_requests.line("CONSUMED", group, "1"), _ignore)

    def _spool(self, step: StateBegin | StatePiece | StateEnd) -> None:
        if isinstance(step, StateBegin):
            self._drop_spool(step.group)
            self._spools[step.group] = Spool(step.donor)
        elif step.group not in self._spools:
            raise ValueError("a state with no beginning")
        elif isinstance(step, StatePiece):
            self._spools[step.group].add(step.data)
        else:
            self._queue(*self._spools.pop(step.group).finish(step.group))

    def _drop_spool(self, group: str) -> None:
        if spool := self._spools.pop(group, None):
            spool.close()

    def _forget(self, group: str) -> None:
        self.memberships.pop(group, None)
        self._drop_spool(group)
        self._stop_giving_to(group)
        for call in self._calls_to(group):
            call.refusal = Refused("unknown", f"the caller is no longer in {group}")

    def _calls_to(self, group: str) -> list[Call]:
        return [call for call in self.calls.values() if call.group == group and not call.is_over()]

    def _queue(self, event: Event | SnapshotError, size: int) -> None:
        self.events.append((event, size + _EVENT_OVERHEAD_BYTES))
        self.backlog_bytes += size + _EVENT_OVERHEAD_BYTES


def _ignore(_request: int, _result: str | Refused) -> None:
    pass
