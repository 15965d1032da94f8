"""What a client hands to its program. Later versions add fields and kinds of event."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO

_tickets = itertools.count()


class Event:
    """The base of all that `receive` returns. Ignore the kinds that you do not know."""


@dataclass
class Message(Event):
    """A delivered message. If `call` is set, its sender waits for a reply."""

    group: str
    sender: str
    qos: str
    payload: bytes
    priority: int = 0
    outside: bool = False
    sent_ns: int | None = None
    delta_ns: int | None = None
    late: bool = False
    call: int | None = None


@dataclass
class View(Event):
    """A group's new view. Names are `member@station`, and `members` has the oldest first."""

    group: str
    id: str
    members: tuple[str, ...]
    joined: tuple[str, ...]
    left: tuple[str, ...]
    failed: tuple[str, ...]
    came_along: tuple[str, ...]
    behind: tuple[str, ...]
    holders: tuple[str, ...]
    primary: bool
    starts_history: bool
    apart: bool
    rules: Mapping[str, str]


@dataclass
class Stations(Event):
    """The station view, oldest first. It comes after `watch_stations`."""

    id: str
    stations: tuple[str, ...]
    primary: bool


@dataclass
class Removed(Event):
    """The member is out of its group without having asked. It may join again."""

    group: str
    reason: str


@dataclass
class Failure(Event):
    """The refusal of a request that nobody waited for. `request` is what `post` returned."""

    request: int
    code: str
    text: str


@dataclass
class Snapshot(Event):
    """Capture the state as it is at this event, and `give` it."""

    group: str
    id: str
    receiver: str
    # Unlike the id, it tells this event from those of other stations and clients.
    _ticket: int = field(default_factory=lambda: next(_tickets), repr=False, compare=False)


@dataclass
class State(Event):
    """The group's whole state, to replace your own. The events that follow come after it."""

    group: str
    donor: str
    file: IO[bytes]


@dataclass
class OwnState(Event):
    """Nobody has a better state than this member: go on with the one that you have."""

    group: str


@dataclass
class Replies:
    """The replies to a call, in the order of their arrival, and who gave none."""

    messages: list[Message]
    failed: tuple[str, ...]
    silent: tuple[str, ...]

    def __iter__(self) -> Iterator[Message]:
        return iter(self.messages)

    def __len__(self) -> int:
        return len(self.messages)

    def __getitem__(self, index: int) -> Message:
        return self.messages[index]


@dataclass
class GlobalTime:
    """A reading of the global clock. Only readings with the same `base` can be compared."""

    nanoseconds: int
    error_ns: int
    base: str
