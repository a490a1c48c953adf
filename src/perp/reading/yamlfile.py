"""YAML as plain data: mappings, lists and text, with the line of each entry.

Scalars stay text, for the reader of each key to interpret. YAML's own guesses would make `1e-5`
a string, `010` eight and a state named `no` false. Tags build nothing, so a file runs no code.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from perp.errors import Key, PerpError
from perp.reading.textfile import file_error, read_text
from perp.reading.values import folded

MAX_MEGABYTES = 4
MAX_DEPTH = 20
MAX_ALIASES = 2000
MAX_ENTRIES = 1_000_000  # with aliases written out

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "seq", "map"))}
_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": ""})


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class YamlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[tuple[Key, ...], int] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._entries = self._aliases = self._deepest = 0
        self._text = read_text(path, MAX_MEGABYTES).translate(_SPACES)
        self._events: Iterator[Any] = yaml.parse(self._text, Loader=_LOADER)
        try:
            documents = [
                self._node(next(self._events), ())
                for event in self._events
                if isinstance(event, yaml.DocumentStartEvent)
            ]
        except yaml.YAMLError as error:
            raise self._syntax(error) from None
        documents = [document for document in documents if document is not None]
        if len(documents) != 1:
            raise file_error(path, f"expected one YAML document, found {len(documents)}.")
        self.data = documents[0]

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add this file, and the line of the key at fault, to any error raised inside."""
        try:
            yield
        except PerpError as error:
            if error.source:
                error.cause = f"{error.source}: {error.cause}"
            keys = tuple(key if isinstance(key, int) else folded(key) for key in error.keys)
            while keys and keys not in self._lines:
                keys = keys[:-1]
            error.source = f"{self.path}, line {self._lines[keys]}" if keys else str(self.path)
            raise

    def _syntax(self, error: yaml.YAMLError) -> PerpError:
        mark = getattr(error, "problem_mark", None)
        if mark is None:
            return file_error(self.path, f"not valid YAML: {error}")
        cause = f"not valid YAML: {getattr(error, 'problem', '')}."
        if "nesting" in cause:
            cause = f"the file is over the limit of {MAX_DEPTH} levels of nesting."
        if re.match(r" *\t", "".join(self._text.split("\n")[mark.line : mark.line + 1])):
            cause += " Indent with spaces, not tabs."
        return file_error(self.path, cause, mark.line + 1)

    def _refuse(self, event: Any, cause: str) -> PerpError:
        return file_error(self.path, cause, _line(event))

    def _node(self, event: Any, keys: tuple[Key, ...]) -> Any:
        before, outer = self._entries, self._deepest
        self._entries += 1
        self._deepest = len(keys)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(event, f"the alias *{event.anchor} has no finished anchor.")
            value, entries, depth = self._anchors[event.anchor]
            self._aliases += 1
            self._entries += entries
            self._deepest += depth
        elif event.tag not in _TAGS:
            raise self._refuse(
                event, f"the tag {event.tag} is not allowed: this file is plain data."
            )
        for count, limit, what in (
            (self._deepest, MAX_DEPTH, "levels of nesting"),
            (self._aliases, MAX_ALIASES, "aliases"),
            (self._entries, MAX_ENTRIES, "entries, with aliases written out"),
        ):
            if count > limit:
                raise self._refuse(event, f"the file is over the limit of {limit:,} {what}.")
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(keys)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(keys)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = (value, self._entries - before, self._deepest - len(keys))
        self._deepest = max(self._deepest, outer)
        return value

    def _sequence(self, keys: tuple[Key, ...]) -> list[Any]:
        items: list[Any] = []
        event: Any
        tight, spaced, end = None, False, None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._lines[*keys, len(items)] = _line(event)
            items.append(self._node(event, (*keys, len(items))))
            if end is not None:
                pair = f"{items[-2]},{items[-1]}" if isinstance(event, yaml.ScalarEvent) else ""
                if event.start_mark.index > end + 1:
                    spaced = True
                elif re.fullmatch(r"[+-]?\d+,\d+", pair):
                    tight = (event, pair)
            end = event.end_mark.index
        # [0,5, 1,5] would be read as four numbers.
        if tight and spaced:
            cause = (
                f"is {tight[1]} one number or two? Use a decimal point, or a space after the comma."
            )
            raise self._refuse(tight[0], cause)
        return items

    def _mapping(self, keys: tuple[Key, ...]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        event: Any
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refuse(event, "a key must be plain text.")
            key = event.value
            if key in entries:
                raise self._refuse(event, f"the key {key!r} is given twice.")
            self._lines[*keys, folded(key)] = _line(event)
            value = self._node(next(self._events), (*keys, folded(key)))
            if key != "<<":
                entries[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._refuse(event, "only mappings can be merged with <<.")
                merged = source | merged
        return merged | entries
