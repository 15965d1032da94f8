"""The two ends of a state transfer."""

from __future__ import annotations

import io
import logging
import tempfile
from collections.abc import Generator, Iterable
from contextlib import suppress
from typing import IO, Union, cast

from . import _requests
from ._errors import Refused
from ._events import Snapshot, State
from ._requests import Payload

PIECE_BYTES = 256 << 10
MOST_UNCONFIRMED_PIECES = 16
MOST_BYTES_IN_MEMORY = 8 << 20

StateSource = Union[Payload, IO[bytes], Iterable[Payload]]


class Gift:
    """A snapshot on its way to the station."""

    def __init__(self, snapshot: Snapshot, state: StateSource) -> None:
        self.group = snapshot.group
        self.over = False
        self.refusal: Refused | None = None
        self._words = ["GIVE", _requests.name(snapshot.group), _requests.name(snapshot.id)]
        # The caller may change a buffer as soon as it has the control back.
        self._source = bytes(state) if isinstance(state, (bytearray, memoryview)) else state
        self._pieces = _cut(self._source)
        self._exhausted = False
        self._unconfirmed = 0

    def has_room(self, gifts: list[Gift]) -> bool:
        """A member's snapshots share one limit, past which the station stops reading."""
        counts = [gift._unconfirmed for gift in gifts if gift.group == self.group]
        most = MOST_UNCONFIRMED_PIECES
        return not self.over and sum(counts) < most and self._unconfirmed * len(counts) < most

    def next_request(self) -> bytes | None:
        """Reads the source, and so raises whatever that does."""
        piece = next(self._pieces, b"")
        # A snapshot with a refused piece must never be called whole.
        if not piece and self._unconfirmed:
            return None
        self._exhausted = not piece
        self._unconfirmed += 1
        return _requests.with_payload(self._words, piece)

    def confirmed(self, _request: int, result: str | Refused) -> None:
        self._unconfirmed -= 1
        if isinstance(result, Refused) and not self.over:
            if result.code not in ("cancelled", "not-member", "stopping"):
                self.refusal = result
            self.over = True
        self.over |= self._exhausted

    def reads(self, state: StateSource) -> bool:
        return self._source is state

    def close(self) -> None:
        self.over = True
        try:
            self._pieces.close()
            if close := getattr(self._source, "close", None):
                close()
        except Exception:
            # The snapshot does not depend on it, and the method that runs is about something else.
            logging.getLogger("xamp").exception("cannot close the source of a snapshot")


def _cut(source: StateSource) -> Generator[bytes, None, None]:
    """Pieces of an even size, of which none is empty."""
    piece = bytearray()
    for chunk in _chunks(source):
        rest = memoryview(chunk).cast("B")
        while len(rest) >= (room := PIECE_BYTES - len(piece)):
            yield b"".join((piece, rest[:room]))
            piece.clear()
            rest = rest[room:]
        piece += rest
        # The source may resize its buffer for the next chunk.
        rest.release()
    if piece:
        yield bytes(piece)


def _chunks(source: StateSource) -> Iterable[Payload]:
    if isinstance(source, (bytes, bytearray, memoryview)):
        return (source,)
    if hasattr(source, "read"):
        file = cast("IO[bytes]", source)
        return iter(lambda: file.read(PIECE_BYTES), b"")
    return source


class Spool:
    """A snapshot that is arriving. A large one goes to a temporary file with no name."""

    def __init__(self, donor: str) -> None:
        self._donor = donor
        self._file: IO[bytes] = io.BytesIO()

    def add(self, piece: bytes) -> None:
        file = self._file
        if isinstance(file, io.BytesIO) and file.tell() + len(piece) > MOST_BYTES_IN_MEMORY:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(file.getvalue())
        self._file.write(piece)

    def finish(self, group: str) -> tuple[State, int]:
        """The event, and the memory that it is counted as."""
        size = min(self._file.tell(), MOST_BYTES_IN_MEMORY)
        self._file.seek(0)
        return State(group, self._donor, self._file), size

    def close(self) -> None:
        # It fails if the disk has no room for the last bytes, which nobody wants any more.
        with suppress(OSError):
            self._file.close()
