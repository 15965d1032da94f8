"""What can go wrong. A bad argument is a ValueError or a TypeError, and sends nothing."""

from __future__ import annotations

from ._events import Replies


class Error(Exception):
    """The base of this package's errors."""


class Disconnected(Error, ConnectionError):
    """There is no connection. The fate of the requests that were open is unknown."""


class Refused(Error):
    """The station answered ERR. After the code "unknown", a message may still be delivered."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text

    def __str__(self) -> str:
        return f"{self.text} ({self.code})"


class TimedOut(Error, TimeoutError):
    """The time ran out. The connection is as good as before, and a request may still succeed."""


class Backlog(Error):
    """The client cannot read on until some of its events have been received."""


class Unanswered(Error):
    """A call got too few replies, because the time ran out or too few members were left."""

    def __init__(self, replies: Replies) -> None:
        super().__init__(replies)
        self.replies = replies

    def __str__(self) -> str:
        failed = ",".join(self.replies.failed) or "nobody"
        silent = ",".join(self.replies.silent) or "nobody"
        return f"too few replies ({len(self.replies)}); failed: {failed}; silent: {silent}"


class SnapshotError(Error):
    """A snapshot could not be given. The member leaves, so that another donor takes over."""
