"""Keeps a watched group's members from its events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from . import _requests
from ._directory import Change, DirectoryEvent, FilterIn, FilterOut, Member, Members, Unwatched
from ._events import Event


class Roster:
    """The members of one watched group, in the order of their domains, stations and names."""

    def __init__(self, group: str, *, scope: str) -> None:
        self.group = _requests.name(group)
        self.scope = _requests.domain(scope)
        # A restarted station's member can come before its double from the earlier run has gone.
        self._members: Counter[Member] = Counter()

    def apply(self, event: Event) -> bool:
        """Takes any event, and says whether it was one of this watch. `Unwatched` empties it."""
        if not isinstance(event, DirectoryEvent):
            return False
        if (event.group, event.scope) != (self.group, self.scope):
            return False
        if isinstance(event, Members):
            self._members = Counter(event.members)
        elif isinstance(event, Change):
            for member in (*event.left, *event.failed):
                self._members[member] -= 1
                if self._members[member] <= 0:
                    del self._members[member]
            self._members.update(event.joined)
        elif isinstance(event, (FilterIn, FilterOut)):
            inside, is_kept = event.domain.rstrip("/") + "/", isinstance(event, FilterIn)
            for member in tuple(self._members):
                if f"{member.domain}/".startswith(inside) != is_kept:
                    del self._members[member]
        elif isinstance(event, Unwatched):
            self._members.clear()
        else:
            return False
        return True

    def __iter__(self) -> Iterator[Member]:
        members = self._members.elements()
        return iter(sorted(members, key=lambda it: (it.domain, it.station, it.name)))

    def __len__(self) -> int:
        return sum(self._members.values())

    def __contains__(self, member: object) -> bool:
        return member in self._members
