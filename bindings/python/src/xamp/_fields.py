"""Reads the `key=value` words of a station's line."""

from __future__ import annotations

from ._requests import RULES

Fields = dict[str, str]


def read(words: list[str]) -> Fields:
    return {key: value for key, equals, value in (word.partition("=") for word in words) if equals}


def names(fields: Fields, key: str) -> tuple[str, ...]:
    return tuple(fields[key].split(",")) if fields.get(key) else ()


def number(fields: Fields, key: str) -> int | None:
    return int(fields[key]) if key in fields else None


def rules(fields: Fields) -> Fields:
    return {key: fields[key] for key in RULES if key in fields}
