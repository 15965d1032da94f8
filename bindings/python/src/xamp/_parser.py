"""Reads what a station writes. Unknown lines and fields are skipped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Union

from . import _directory_parser, _fields
from ._errors import Refused
from ._events import Event, GlobalTime, Message, OwnState, Removed, Snapshot, Stations, View
from ._requests import MAX_MESSAGE_BYTES

# A group in the directory has up to 262,144 members, each with its attributes.
_LONGEST_LINE_BYTES = 512 << 20


@dataclass
class Confirmation:
    request: int
    result: str | Refused


@dataclass
class Reply:
    call: int
    message: Message


@dataclass
class StateBegin:
    group: str
    donor: str


@dataclass
class StatePiece:
    group: str
    data: bytes


@dataclass
class StateEnd:
    group: str


Item = Union[Event, Confirmation, Reply, StateBegin, StatePiece, StateEnd]


class Parser:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched_bytes = 0

    def feed(self, data: bytes) -> Iterator[tuple[Item, int]]:
        """Yields each whole item with its size. Raises ValueError at what is not the protocol."""
        buffer = self._buffer
        buffer += data
        while (line_end := buffer.find(b"\n", self._searched_bytes)) >= 0:
            words = buffer[:line_end].decode(errors="replace").split(" ")
            end, payload = line_end + 1, b""
            if words[0] in ("MSG", "PIECE"):
                length = int(words[-1])
                if not 0 <= length <= MAX_MESSAGE_BYTES:
                    raise ValueError("a payload with a bad length")
                end += length + 1
                if len(buffer) < end:
                    return
                if buffer[end - 1] != ord("\n"):
                    raise ValueError("a payload with no line end")
                payload = bytes(buffer[line_end + 1 : end - 1])
            del buffer[:end]
            self._searched_bytes = 0
            try:
                item = _decode(words, payload)
            except LookupError:
                raise ValueError(f"a {words[0]} line with too few words") from None
            if item is not None:
                yield item, end
        self._searched_bytes = len(buffer)
        if len(buffer) > _LONGEST_LINE_BYTES:
            raise ValueError("a line with no end")


def global_time(text: str) -> GlobalTime:
    words = text.split(" ")
    fields = _fields.read(words)
    return GlobalTime(int(words[0]), int(fields["error"]), fields["base"])


def _decode(words: list[str], payload: bytes) -> Item | None:
    verb = words[0]
    if verb == "MSG":
        return _message(words, payload)
    if verb == "OK":
        return Confirmation(int(words[1]), " ".join(words[2:]))
    if verb == "ERR":
        return Confirmation(int(words[1]), Refused(words[2], " ".join(words[3:])))
    if verb == "PIECE":
        return StatePiece(words[1], payload)
    fields = _fields.read(words)
    if verb == "VIEW":
        return _view(words[1], words[2], fields)
    if verb == "STATIONS":
        return Stations(words[1], _fields.names(fields, "stations"), fields.get("primary") == "yes")
    if verb == "REMOVED":
        return Removed(words[1], words[2])
    if verb == "SNAPSHOT":
        return Snapshot(words[1], words[2], fields.get("for", ""))
    if verb == "STATE":
        steps: dict[str, Item] = {
            "begin": StateBegin(words[1], fields.get("from", "")),
            "end": StateEnd(words[1]),
            "own": OwnState(words[1]),
        }
        return steps.get(words[2])
    return _directory_parser.event(words, fields)


def _message(words: list[str], payload: bytes) -> Message | Reply:
    message = Message(words[1], words[2], words[3], payload)
    if len(words) == 5:
        return message
    fields = _fields.read(words)
    message.priority = int(fields.get("priority", 0))
    message.outside = fields.get("outside") == "yes"
    message.sent_ns = _fields.number(fields, "sent")
    message.delta_ns = _fields.number(fields, "delta")
    message.late = fields.get("late") == "yes"
    message.call = _fields.number(fields, "call")
    call = _fields.number(fields, "reply")
    return message if call is None else Reply(call, message)


def _view(group: str, identity: str, fields: dict[str, str]) -> View:
    return View(
        group,
        identity,
        members=_fields.names(fields, "members"),
        joined=_fields.names(fields, "joined"),
        left=_fields.names(fields, "left"),
        failed=_fields.names(fields, "failed"),
        came_along=_fields.names(fields, "along"),
        behind=_fields.names(fields, "behind"),
        holders=_fields.names(fields, "holders"),
        primary=fields.get("primary") == "yes",
        starts_history=fields.get("history") == "new",
        apart=fields.get("apart") == "yes",
        rules=_fields.rules(fields),
    )
