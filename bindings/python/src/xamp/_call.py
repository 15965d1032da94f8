"""Collects the replies to one call."""

from __future__ import annotations

from ._errors import Refused
from ._events import Message, Replies, View


class Call:
    def __init__(self, group: str, wanted: int | None, to: tuple[str, ...] | None) -> None:
        """`wanted` is None for all."""
        self.group = group
        self.refusal: Refused | None = None
        self._wanted = wanted
        self._replies: dict[str, Message] = {}
        self._failed: list[str] = []
        # Without `to`, it is known only when the call is delivered here, which tells its view.
        self._awaited = None if to is None else set(to)
        # Who has gone and not come back. Until the call is confirmed or delivered here, a view may
        # be older than the call, and tell of an earlier member of the same name.
        self._gone: set[str] = set()
        self._is_sent = False

    def confirmed(self, _request: int, result: str | Refused) -> None:
        if not isinstance(result, Refused):
            self._note_sent()
        elif not self.succeeded():
            self.refusal = result

    def delivered(self, caller: str, members: tuple[str, ...]) -> None:
        if self._awaited is None:
            self._replies.pop(caller, None)
            self._awaited = set(members) - {caller} - self._replies.keys()
        self._note_sent()

    def replied(self, reply: Message) -> None:
        if self.is_over():
            return
        if self._awaited is None:
            self._replies.setdefault(reply.sender, reply)
        elif reply.sender in self._awaited:
            self._awaited.remove(reply.sender)
            self._replies[reply.sender] = reply

    def view_changed(self, view: View) -> None:
        self._gone.update(view.left, view.failed)
        if self._is_sent:
            self._note_sent()
        else:
            self._gone.difference_update(view.members)

    def _note_sent(self) -> None:
        if self._awaited is not None:
            self._failed += sorted(self._awaited & self._gone)
            self._awaited -= self._gone
            self._is_sent = True
        self._gone.clear()

    def succeeded(self) -> bool:
        if self._wanted is None:
            return self._awaited is not None and not self._awaited
        return len(self._replies) >= self._wanted

    def is_over(self) -> bool:
        if self.refusal is not None or self.succeeded():
            return True
        if self._awaited is None or self._wanted is None:
            return False
        return len(self._replies) + len(self._awaited) < self._wanted

    def replies(self) -> Replies:
        silent = tuple(sorted(self._awaited or ()))
        return Replies(list(self._replies.values()), tuple(self._failed), silent)
