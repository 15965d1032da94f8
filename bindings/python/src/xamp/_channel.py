"""A session on its socket. Nothing here waits."""

from __future__ import annotations

import os
import socket
import time
from contextlib import suppress
from typing import Union

from ._errors import Backlog, Disconnected, TimedOut
from ._session import Session

DEFAULT_PATH = "/run/xamp.sock"
DEFAULT_MAX_BACKLOG = 64 << 20
_READ_BYTES = 128 << 10
_STATION_GONE = "the station closed the connection; is xampd still running?"
# How long a full backlog may stay untouched before it is clear that nobody else receives.
_PATIENCE_SECONDS = 1.0
# Within what poll takes.
_LONGEST_PAUSE_SECONDS = 3600.0

Path = Union[str, "os.PathLike[str]", None]


class Channel:
    def __init__(self, path: Path, max_backlog: int) -> None:
        if max_backlog < 1:
            raise ValueError("max_backlog is a number of bytes, at least 1")
        self.session = Session(max_backlog)
        if path is None:
            path = os.environ.get("XAMP_SOCKET") or DEFAULT_PATH
        self.socket = _connect(os.fspath(path))
        self._stuck: tuple[int, float] | None = None
        # Bytes may have gone to the socket that the session still has in its output.
        self._is_writing = False

    def stuck_since(self, now: float) -> float:
        """Since when no event has been taken from the backlog, which is full."""
        if self._stuck is None or self._stuck[0] != self.session.taken_events:
            self._stuck = self.session.taken_events, now
        return self._stuck[1]

    def wants_input(self) -> bool:
        return self.session.ending is None and not self.session.is_full()

    def wants_output(self) -> bool:
        return bool(self.session.output)

    def read(self) -> None:
        if not self.wants_input():
            return
        try:
            if data := self.socket.recv(_READ_BYTES):
                self.session.feed(data)
            else:
                self.session.end(_STATION_GONE)
        except BlockingIOError:
            pass
        except OSError:
            self.session.end(_STATION_GONE)
        except BaseException:
            self.session.end("the client was interrupted halfway through an event")
            raise
        finally:
            if self.session.ending is not None:
                self._shut_down(socket.SHUT_RDWR)

    def write(self) -> None:
        session = self.session
        if self._is_writing:
            session.end("the client was interrupted halfway through a request")
            self._shut_down(socket.SHUT_RDWR)
        elif session.output:
            self._is_writing = True
            try:
                session.wrote(self.socket.send(session.output, socket.MSG_NOSIGNAL))
            except OSError as error:
                # With no number it is a signal handler's, such as a TimeoutError.
                if error.errno is None:
                    raise
                if not isinstance(error, BlockingIOError):
                    # The station takes no more. What it has said about that is still to be read.
                    session.wrote(len(session.output))
                    self.finish()
            self._is_writing = False
        if session.gifts:
            session.continue_gifts()

    def finish(self) -> None:
        self._shut_down(socket.SHUT_WR)

    def close(self) -> None:
        self.session.end("the client is closed")
        self._shut_down(socket.SHUT_RDWR)
        self.socket.close()

    def _shut_down(self, how: int) -> None:
        with suppress(OSError):
            self.socket.shutdown(how)


class Patience:
    """Decides how long one method may go on waiting."""

    def __init__(self, channel: Channel, timeout: float | None) -> None:
        self._channel = channel
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._expired = False

    def next_pause(self) -> float:
        """The seconds to wait at most. Raises the reason to give up, but allows one last look."""
        session, now = self._channel.session, time.monotonic()
        if session.ending is not None:
            raise Disconnected("the client is closed" if session.closed else session.ending)
        if self._expired:
            raise TimedOut("the time ran out")
        pause = _LONGEST_PAUSE_SECONDS
        if session.is_full():
            pause = self._channel.stuck_since(now) + _PATIENCE_SECONDS - now
            if pause <= 0:
                raise Backlog(
                    "too many events wait to be received; a member is sent its own messages,"
                    " so receive while you send, or send with outside=True"
                )
        if self._deadline is not None:
            self._expired = now >= self._deadline
            pause = min(pause, max(self._deadline - now, 0.0))
        return pause


def _connect(path: str) -> socket.socket:
    stream = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    stream.setblocking(False)
    try:
        stream.connect(path)
    except OSError as error:
        stream.close()
        cures = {
            FileNotFoundError: "there is no such socket; is xampd running, with that --socket?",
            ConnectionRefusedError: "nobody listens there; is xampd running?",
            PermissionError: "no permission; add this user to the socket's group",
            BlockingIOError: "too many others are connecting; try again",
        }
        raise Disconnected(f"cannot connect to {path!r}: {cures.get(type(error), error)}") from None
    return stream
