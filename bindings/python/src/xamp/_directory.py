"""What the directory tells a program. Later versions add fields and kinds of event."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ._events import Event


@dataclass(frozen=True)
class Member:
    """A member of a group in the directory. Its `str` is `name@station`.

    Two that differ only in `scope` are equal.
    """

    name: str
    station: str
    domain: str
    scope: str = field(compare=False)
    attributes: Mapping[str, str] = field(hash=False)

    def __str__(self) -> str:
        return f"{self.name}@{self.station}"


@dataclass
class Listing:
    """The answer to `resolve`: a sequence of members.

    `reach` is the highest domain that took part: the scope, or "/" if none was given, unless the
    station is cut off from that. It is None if the station reaches no server. `permanent` is
    whether the group is so in the scope, or else in any. Only if no scope was given, `scopes` has
    those in which it has members or is permanent, and `permanent_scopes` the latter.
    """

    members: tuple[Member, ...]
    reach: str | None
    permanent: bool
    scopes: tuple[str, ...]
    permanent_scopes: tuple[str, ...]

    def __iter__(self) -> Iterator[Member]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, index: int) -> Member:
        return self.members[index]


@dataclass
class DirectoryEvent(Event):
    """The base of the events about a group in a scope."""

    group: str
    scope: str


@dataclass
class Members(DirectoryEvent):
    """All the members of a watched group. It comes first, and again after falling behind."""

    members: tuple[Member, ...]
    reach: str | None
    permanent: bool


@dataclass
class Change(DirectoryEvent):
    """A watched group has changed. Take out `left` and `failed` first, and then add `joined`."""

    joined: tuple[Member, ...]
    left: tuple[Member, ...]
    failed: tuple[Member, ...]


@dataclass
class FilterIn(DirectoryEvent):
    """This domain is cut off from the rest: keep only its members."""

    domain: str


@dataclass
class FilterOut(DirectoryEvent):
    """This domain is lost: drop its members."""

    domain: str


@dataclass
class Unwatched(DirectoryEvent):
    """The watch has ended without an `unwatch`."""

    reason: str


@dataclass
class AgreedView(DirectoryEvent):
    """The next view of an agreed group, for this client's `member`, a name. The oldest is first."""

    member: str
    id: str
    number: int
    members: tuple[Member, ...]
    joined: tuple[Member, ...]
    left: tuple[Member, ...]
    failed: tuple[Member, ...]
    behind: tuple[Member, ...]
    primary: bool
    starts_history: bool
    apart: bool
    rules: Mapping[str, str]
    expect: int | None
    decided_by: str | None


@dataclass
class Unregistered(DirectoryEvent):
    """This client's `member`, a name, is out without having asked. It may register again."""

    member: str
    reason: str
