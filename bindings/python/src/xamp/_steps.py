"""What the clients' methods do, written once for both.

Each is a generator that yields the condition it waits for. A client runs the socket until that
holds, or throws in the reason why it will not. A request is queued whole between two waits, so a
method can be cancelled at any of them.
"""

from __future__ import annotations

import json
import os
import secrets
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from typing import Any, Callable, Literal, TypeVar

from . import _directory_parser, _parser, _requests
from ._call import Call
from ._directory import Listing, Member
from ._errors import Backlog, Disconnected, Refused, TimedOut, Unanswered
from ._events import GlobalTime, Message, Replies, Snapshot
from ._requests import (
    JoinOptions,
    Payload,
    RegisterOptions,
    SendOptions,
    domain,
    line,
    name,
    number,
)
from ._session import Handler, Membership, Session
from ._state import StateSource

T = TypeVar("T")
Condition = Callable[[], bool]
Steps = Generator[Condition, None, T]

# More than snapshots keep there, so that they cannot shut out other requests.
_MOST_OUTPUT_BYTES = 1 << 20


def event_ready(session: Session) -> Steps[None]:
    """The client takes the event itself, after its last write, which may raise."""
    yield lambda: bool(session.events)


def join(session: Session, group: str, options: JoinOptions) -> Steps[str]:
    # The client names the member, since the station does not tell which one is its own.
    member = options.get("name")
    if member is None:
        member = options["name"] = f"p{os.getpid()}-{secrets.token_hex(3)}"
    request = _requests.join(group, options)
    if session.station is None:
        session.station = (yield from status(session))["station"]
    membership = Membership(f"{member}@{session.station}", options.get("prefetch") is not None)

    def start(handler: Handler) -> int:
        def confirmed(number: int, result: str | Refused) -> None:
            waiting = deque(other for other in session.joins.pop(group) if other is not membership)
            if waiting:
                session.joins[group] = waiting
            handler(number, result)

        session.joins.setdefault(group, deque()).append(membership)
        return session.request(request, confirmed)

    yield from _await_answer(session, start)
    return membership.name


def leave(session: Session, group: str) -> Steps[None]:
    yield from _await_answer(session, lambda handler: session.leave(group, handler))


def send(session: Session, group: str, payload: Payload, options: SendOptions) -> Steps[None]:
    yield from _ask(session, _requests.send(group, payload, options))


def post(session: Session, group: str, payload: Payload, options: SendOptions) -> Steps[int]:
    return _tell(session, _requests.send(group, payload, options))


def reply(session: Session, call: Message, payload: Payload) -> Steps[int]:
    if call.call is None:
        raise ValueError("this message is not a call")
    options: SendOptions = {"qos": "reliable", "to": call.sender}
    request = _requests.send(call.group, payload, options, f"reply={number(call.call)}")

    def confirmed(number: int, result: str | Refused) -> None:
        # That a caller has gone is no fault of the member that answers it.
        if isinstance(result, Refused) and result.code != "no-such-member":
            session.report(number, result)

    return _tell(session, request, confirmed)


def consumed(session: Session, group: str, count: int) -> Steps[int]:
    return _tell(session, line("CONSUMED", name(group), number(count)))


def call(
    session: Session,
    group: str,
    payload: Payload,
    replies: int | Literal["all"],
    options: SendOptions,
) -> Steps[Replies]:
    if replies != "all" and not (isinstance(replies, int) and replies > 0):
        raise ValueError(f'replies is a number from 1, or "all", not {replies!r}')
    if options.get("outside"):
        raise ValueError("only a member can call, since nothing is delivered to an outsider")
    to = options["to"] = _requests.names(options.get("to"))
    tag = session.new_call_number()
    request = _requests.send(group, payload, options, f"call={tag}")
    yield from _room(session)
    it = session.calls[tag] = Call(group, None if replies == "all" else replies, to)
    answers: list[tuple[int, str | Refused]] = []
    # The caller has stopped waiting, and knows neither of a success nor of a refusal.
    in_doubt = False

    def confirmed(request: int, result: str | Refused) -> None:
        if in_doubt:
            session.report(request, result)
        else:
            answers.append((request, result))
            it.confirmed(request, result)

    try:
        session.request(request, confirmed)
        with suppress(TimedOut):
            yield it.is_over
    except BaseException:
        in_doubt = True
        for answer in answers:
            session.report(*answer)
        raise
    finally:
        del session.calls[tag]
    if it.refusal is not None:
        raise it.refusal
    if not it.succeeded():
        in_doubt = True
        raise Unanswered(it.replies())
    return it.replies()


def give(session: Session, snapshot: Snapshot, state: StateSource) -> None:
    if isinstance(state, str):
        raise TypeError("a state is bytes, not str: use text.encode()")
    session.give(snapshot, state)


def flush(session: Session) -> Steps[None]:
    waiting = list(session.open_requests)

    def all_ended() -> bool:
        while waiting and waiting[-1] not in session.open_requests:
            waiting.pop()
        return not waiting

    yield all_ended
    if session.failures:
        first = session.failures[0]
        session.failures.clear()
        raise Refused(first.code, first.text)


def status(session: Session) -> Steps[dict[str, Any]]:
    return dict(json.loads((yield from _ask(session, line("STATUS")))))


def time(session: Session) -> Steps[GlobalTime]:
    return _parser.global_time((yield from _ask(session, line("TIME"))))


def watch_stations(session: Session, on: bool) -> Steps[None]:
    yield from _ask(session, line("SET", "stations=on" if on else "stations=off"))


def register(session: Session, group: str, scope: str, options: RegisterOptions) -> Steps[Member]:
    answer = yield from _ask(session, _requests.register(group, scope, options))
    return _directory_parser.registered(answer, domain(scope))


def unregister(session: Session, group: str, scope: str | None, member: str | None) -> Steps[None]:
    chosen = _requests.word_option("as", member)
    yield from _ask(session, _requests.about("UNREGISTER", group, scope, *chosen))


def resolve(session: Session, group: str, scope: str | None) -> Steps[Listing]:
    answer = yield from _ask(session, _requests.about("RESOLVE", group, scope))
    return _directory_parser.listing(answer, scope and domain(scope))


def watch(session: Session, group: str, scope: str, on: bool) -> Steps[None]:
    yield from _ask(session, _requests.about("WATCH" if on else "UNWATCH", group, domain(scope)))


def directory(session: Session) -> Steps[dict[str, Any]]:
    return dict(json.loads((yield from _ask(session, line("DIRECTORY")))))


def written(session: Session) -> Steps[None]:
    """Waits for the output so far to reach the socket. If it cannot, it goes with a later call."""
    end = session.written_bytes + len(session.output)
    with suppress(Backlog, Disconnected, TimedOut):
        yield lambda: session.written_bytes >= end or not session.output


def close(session: Session, shut_down: Callable[[], None]) -> Steps[None]:
    """Lets the station finish, so that the members have left when this ends."""
    session.closed = True
    session.stop_transfers()
    session.events.clear()
    session.backlog_bytes = 0
    with suppress(Disconnected, TimedOut):
        yield lambda: not session.output
        shut_down()
        yield lambda: session.ending is not None


def _room(session: Session) -> Steps[None]:
    yield (
        lambda: (
            len(session.output) < _MOST_OUTPUT_BYTES
            and session.ending is None
            and not session.closed
        )
    )


def _tell(session: Session, request: bytes, handler: Handler | None = None) -> Steps[int]:
    yield from _room(session)
    return session.request(request, handler or session.report)


def _ask(session: Session, request: bytes) -> Steps[str]:
    return _await_answer(session, lambda handler: session.request(request, handler))


def _await_answer(session: Session, start: Callable[[Handler], int]) -> Steps[str]:
    results: list[str | Refused] = []
    waiting = True

    def confirmed(request: int, result: str | Refused) -> None:
        if waiting:
            results.append(result)
        else:
            session.report(request, result)

    yield from _room(session)
    request = start(confirmed)
    try:
        yield lambda: bool(results)
    except BaseException:
        # Whether it has come or is still to come, a refusal becomes an event.
        waiting = False
        for result in results:
            session.report(request, result)
        raise
    if isinstance(results[0], Refused):
        raise results[0]
    return results[0]
