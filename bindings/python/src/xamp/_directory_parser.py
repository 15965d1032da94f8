"""Reads the directory's answers and indications."""

from __future__ import annotations

from sys import intern

from . import _fields
from ._directory import (
    AgreedView,
    Change,
    DirectoryEvent,
    FilterIn,
    FilterOut,
    Listing,
    Member,
    Members,
    Unregistered,
    Unwatched,
)
from ._fields import Fields


def event(words: list[str], fields: Fields) -> DirectoryEvent | None:
    """Returns None for a line of another kind."""
    if "scope" not in fields or len(words) < 2:
        return None
    verb, group, scope = words[0], words[1], fields["scope"]

    def members(key: str) -> tuple[Member, ...]:
        return _members(fields, key, scope)

    if verb == "MEMBERS":
        is_permanent = fields.get("permanent") == "yes"
        return Members(group, scope, members("members"), _domain(fields, "reach"), is_permanent)
    if verb == "CHANGE":
        return Change(group, scope, members("joined"), members("left"), members("failed"))
    if verb == "FILTER-IN":
        return FilterIn(group, scope, fields["domain"])
    if verb == "FILTER-OUT":
        return FilterOut(group, scope, fields["domain"])
    if verb == "UNWATCHED":
        return Unwatched(group, scope, fields["reason"])
    if verb == "UNREGISTERED":
        return Unregistered(group, scope, fields["as"], fields["reason"])
    if verb == "AGREED":
        return AgreedView(
            group,
            scope,
            member=fields["as"],
            id=fields["id"],
            number=int(fields["number"]),
            members=members("members"),
            joined=members("joined"),
            left=members("left"),
            failed=members("failed"),
            behind=members("behind"),
            primary=fields.get("primary") == "yes",
            starts_history=fields.get("history") == "new",
            apart=fields.get("apart") == "yes",
            rules=_fields.rules(fields),
            expect=_fields.number(fields, "expect"),
            decided_by=_domain(fields, "by"),
        )
    return None


def registered(text: str, scope: str) -> Member:
    return _member(_fields.read(text.split(" "))["member"], scope)


def listing(text: str, scope: str | None) -> Listing:
    fields = _fields.read(text.split(" "))
    members = _members(fields, "members", scope or "")
    permanent_scopes = _fields.names(fields, "permanent") if scope is None else ()
    permanent = bool(permanent_scopes) or fields.get("permanent") == "yes"
    scopes = _fields.names(fields, "scopes")
    return Listing(members, _domain(fields, "reach"), permanent, scopes, permanent_scopes)


def _members(fields: Fields, key: str, scope: str) -> tuple[Member, ...]:
    return tuple(_member(entry, scope) for entry in _fields.names(fields, key))


def _member(entry: str, scope: str) -> Member:
    name, station, *pairs = entry.split("@")
    # Later fields of the directory's own will start with this.
    attributes = _fields.read([pair for pair in pairs if not pair.startswith("xamp-")])
    # A long list names the same few places over and over.
    domain, scope = intern(attributes.pop("domain")), intern(attributes.pop("scope", scope))
    return Member(name, intern(station), domain, scope, attributes)


def _domain(fields: Fields, key: str) -> str | None:
    return None if fields.get(key, "none") == "none" else fields[key]
