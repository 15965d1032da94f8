"""Spells requests. Every word is checked here, so that no argument can add a request."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Literal, TypedDict, Union

MAX_MESSAGE_BYTES = 16 << 20
MAX_NAME_BYTES = 128
MAX_LINE_BYTES = 68 << 10
RULES = ("partition", "survive-size", "survive-with", "merge-size", "merge-with")

Payload = Union[bytes, bytearray, memoryview]
Qos = Literal["best-effort", "at-least", "reliable", "causal", "atomic", "tight", "delta"]

_FORBIDDEN = re.compile(r"[\s\x00-\x1f\x7f-\x9f,=@\ud800-\udfff]")
# An attribute with such a key would be taken for an option.
_RESERVED_KEYS = ("scope", "as", "domain", "permanent", "agreed", "new", "expect", *RULES)


class _RuleOptions(TypedDict, total=False):
    partition: Literal["wait", "continue", "leave"] | None
    survive_size: int | None
    survive_with: Iterable[str] | None
    merge_size: int | None
    merge_with: Iterable[str] | None


class JoinOptions(_RuleOptions, total=False):
    """The keywords of `join`."""

    name: str | None
    full: Literal["block", "reject"] | None
    prefetch: int | None
    state: Literal["keep", "copy", "force"] | None


class RegisterOptions(_RuleOptions, total=False):
    """The keywords of `register`."""

    name: str | None
    attributes: Mapping[str, str] | None
    permanent: bool
    agreed: bool
    new: bool
    expect: int | None


class SendOptions(TypedDict, total=False):
    """The keywords of `send`, `post` and `call`."""

    qos: Qos
    to: Iterable[str] | None
    acks: int | None
    need: Iterable[str] | None
    priority: int | None
    delta: float | None
    outside: bool


@lru_cache(maxsize=1024)
def name(text: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"a name is a str, not {type(text).__name__}")
    if forbidden := _FORBIDDEN.search(text):
        raise ValueError(f"a name cannot hold {forbidden.group()!r}, as {text[:200]!r} does")
    if not 1 <= (size := len(text.encode())) <= MAX_NAME_BYTES:
        raise ValueError(f"a name has 1 to {MAX_NAME_BYTES} bytes, not {size}")
    return text


def names(members: Iterable[str] | None) -> tuple[str, ...] | None:
    """A lone name is taken as a list of one, not as its letters."""
    if members is None:
        return None
    return (members,) if isinstance(members, str) else tuple(members)


def domain(path: str) -> str:
    """Spells it as the station does, with no slash at the end."""
    if not isinstance(path, str):
        raise TypeError(f"a scope is a str, not {type(path).__name__}")
    if not path.startswith("/"):
        raise ValueError(f"a scope starts with a slash, as in /eu/paris, unlike {path[:200]!r}")
    if path == "/":
        return path
    return "".join(f"/{name(label)}" for label in path[1:].removesuffix("/").split("/"))


def number(value: int) -> str:
    if operator.index(value) < 0:
        raise ValueError(f"{value} is negative")
    return str(int(value))


def line(*words: str) -> bytes:
    text = " ".join(words).encode()
    if len(text) >= MAX_LINE_BYTES:
        raise ValueError("the request names too many members or attributes")
    return text + b"\n"


def with_payload(words: list[str], payload: Payload) -> bytes:
    if isinstance(payload, str):
        raise TypeError("a payload is bytes, not str: use text.encode()")
    view = memoryview(payload)
    if view.nbytes > MAX_MESSAGE_BYTES:
        raise ValueError(f"a message has at most {MAX_MESSAGE_BYTES} bytes; send it in parts")
    whole = view if view.c_contiguous else view.tobytes()
    return b"".join((line(*words, str(view.nbytes)), whole, b"\n"))


def join(group: str, options: JoinOptions) -> bytes:
    _check_keywords(options.keys() - JoinOptions.__annotations__.keys())
    state = options.get("state")
    if state not in (None, "keep", "copy", "force"):
        raise ValueError(f'state is "keep", "copy" or "force", not {state!r}')
    return line(
        "JOIN",
        name(group),
        *word_option("as", options.get("name")),
        *word_option("full", options.get("full")),
        *_number_option("prefetch", options.get("prefetch")),
        *word_option("state", "yes" if state == "keep" else state),
        *_rule_options(options),
    )


def send(group: str, payload: Payload, options: SendOptions, *tags: str) -> bytes:
    words = ["SEND", name(group), name(options.get("qos", "atomic")), *tags]
    if len(options) > ("qos" in options):
        _check_keywords(options.keys() - SendOptions.__annotations__.keys())
        words += _list_option("to", options.get("to"))
        words += _number_option("acks", options.get("acks"))
        words += _list_option("need", options.get("need"))
        words += _number_option("priority", options.get("priority"))
        if (delta := options.get("delta")) is not None:
            if not 0 <= delta < math.inf:
                raise ValueError(f"delta is a time in seconds, not {delta!r}")
            words.append(f"delta={round(delta * 1e9)}ns")
        if options.get("outside"):
            words.append("outside=yes")
    return with_payload(words, payload)


def register(group: str, scope: str, options: RegisterOptions) -> bytes:
    _check_keywords(options.keys() - RegisterOptions.__annotations__.keys())
    terms = [
        *(["new=yes"] if options.get("new") else []),
        *_number_option("expect", options.get("expect")),
        *_rule_options(options),
    ]
    return about(
        "REGISTER",
        group,
        domain(scope),
        *word_option("as", options.get("name")),
        *(["permanent=yes"] if options.get("permanent") else []),
        *(["agreed=yes", *terms] if terms or options.get("agreed") else []),
        *(_attribute(*pair) for pair in (options.get("attributes") or {}).items()),
    )


def about(verb: str, group: str, scope: str | None, *words: str) -> bytes:
    """A request about a group in the directory."""
    return line(verb, name(group), *([] if scope is None else [f"scope={domain(scope)}"]), *words)


def word_option(key: str, value: str | None) -> list[str]:
    return [] if value is None else [f"{key}={name(value)}"]


def _rule_options(options: _RuleOptions) -> list[str]:
    return [
        *word_option("partition", options.get("partition")),
        *_number_option("survive-size", options.get("survive_size")),
        *_list_option("survive-with", options.get("survive_with")),
        *_number_option("merge-size", options.get("merge_size")),
        *_list_option("merge-with", options.get("merge_with")),
    ]


def _attribute(key: str, value: str) -> str:
    if name(key).lower() in _RESERVED_KEYS or key.lower().startswith("xamp-"):
        raise ValueError(f"{key} cannot be an attribute's key")
    if not isinstance(value, str):
        raise TypeError(f"an attribute's value is a str, not {type(value).__name__}")
    if forbidden := _FORBIDDEN.search(value.replace("=", "")):
        raise ValueError(f"an attribute's value cannot hold {forbidden.group()!r}")
    return f"{key}={value}"


def _number_option(key: str, value: int | None) -> list[str]:
    return [] if value is None else [f"{key}={number(value)}"]


def _list_option(key: str, members: Iterable[str] | None) -> list[str]:
    listed = names(members)
    if listed is None:
        return []
    if not listed:
        raise ValueError(f"{key} names nobody")
    checked = ("@".join(map(name, str.split(member, "@", 1))) for member in listed)
    return [f"{key}={','.join(checked)}"]


def _check_keywords(unknown: set[str]) -> None:
    if unknown:
        raise TypeError(f"unknown option {min(unknown)!r}")
