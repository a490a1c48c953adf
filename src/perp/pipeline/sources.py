"""A model as it was written down, with the hashes of its data files."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from perp.errors import PerpError
from perp.files import digest, file_digest
from perp.reading import values
from perp.reading.yamlfile import YamlFile

if TYPE_CHECKING:
    from perp.models.model import Model

_PATH_KEYS = ("file", "life_table")


@dataclass(frozen=True)
class Source:
    """A model's mapping, the folder that its data files are in, and their hashes."""

    model: dict[str, Any]
    folder: str = "."
    data: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, given: object, folder: str = ".") -> Source:
        """From a mapping, or from the path of a model file."""
        if isinstance(given, str):
            given, folder = YamlFile(Path(given)).data, os.path.dirname(given) or "."
        if not isinstance(given, Mapping):
            raise PerpError("expected a model's keys and values, or the path of a model file.")
        model = _as_json(given)
        paths = {
            name: Path(folder, Path(name.replace("\\", "/")).expanduser()) for name in _files(model)
        }
        found = {name: file_digest(path) for name, path in paths.items() if os.path.isfile(path)}
        return cls(model, folder, found)

    @cached_property
    def key(self) -> str:
        """The same for two spellings of one model. Random streams derive from it: it must last."""
        # A path's exact spelling is in `data`. Where it is used matters too, if two look alike.
        alike = len({repr(_canonical(name, ())) for name in self.data}) < len(self.data)
        exact = ("sheet", *_PATH_KEYS) if alike else ("sheet",)
        return digest([_canonical(self.model, exact), self.data])

    def require_same_data(self) -> None:
        if Source.read(self.model, self.folder).data != self.data:
            raise PerpError(f"the data in {', '.join(self.data)} is missing, or is not the run's.")

    def build(self, **changes: object) -> Model:
        """The model, with these keys changed."""
        from perp.api.load import build
        from perp.laws.spec import relative_to

        kept = {
            key: value for key, value in self.model.items() if values.folded(key) not in changes
        }
        with relative_to(Path(self.folder)):
            model = build(kept | changes)
        self.require_same_data()  # a job may start hours after the data was hashed
        return model


def _as_json(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {str(key): _as_json(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_as_json(item) for item in node]
    return node if node is None or isinstance(node, int | float) else str(node)


def _files(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        for key, value in node.items():
            if values.folded(key) in _PATH_KEYS and isinstance(value, str):
                yield value
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from _files(item)


def _canonical(node: Any, exact: tuple[str, ...]) -> Any:
    """Numbers by value and words without case, except under the keys in `exact`."""
    if isinstance(node, dict):
        folded = {values.folded(key): value for key, value in node.items()}
        return {k: v if k in exact else _canonical(v, exact) for k, v in folded.items()}
    if isinstance(node, list):
        return [_canonical(item, exact) for item in node]
    try:
        return values.number(node)
    except PerpError:
        return values.folded(node)
