"""Laws as they are written in a model: a number, or a mapping with `law`, `values` or `file`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from perp.arrays import Frozen
from perp.errors import PerpError, unknown, within
from perp.laws import law
from perp.laws.common import COMMON
from perp.laws.frozen import as_frozen, is_family
from perp.reading import values
from perp.reading.datafile import DataFile

_ALIASES = {"normal": "norm", "student": "t", "lognormal": "lognorm", "exponential": "expon"}


@dataclass
class Folder:
    """Where relative paths start, and the data files read from there."""

    path: Path
    files: dict[Path, DataFile] = field(default_factory=dict)

    def open(self, name: str) -> DataFile:
        path = self.path / Path(name).expanduser()
        if not path.exists():
            path = self.path / name.replace("\\", "/")
        key = path.resolve()
        if key not in self.files:
            self.files[key] = DataFile(path)
        return self.files[key]


_FOLDER: ContextVar[Folder | None] = ContextVar("folder", default=None)


@contextmanager
def relative_to(path: Path) -> Iterator[Folder]:
    folder = Folder(path)
    token = _FOLDER.set(folder)
    try:
        yield folder
    finally:
        _FOLDER.reset(token)


def read_law(key: str, spec: object) -> law.Law:
    with within(key):
        return any_law(spec)


def any_law(spec: object) -> law.Law:
    if (frozen := scipy_law(spec)) is not None:
        try:
            return law.as_law(frozen)
        except (TypeError, IndexError, OverflowError) as error:
            cause = f"SciPy cannot use these parameters of {frozen.dist.name}: {error}"
            raise PerpError(cause) from None
    if isinstance(spec, str):
        return law.as_law(values.number(spec))
    if isinstance(spec, list | tuple):
        return law.as_law(values.numbers(spec))
    if not isinstance(spec, Mapping):
        return law.as_law(spec)
    if "file" in map(values.folded, spec):
        return data_column(spec)
    return _listed(values.keyed(spec, ["values", "probabilities", "law", "file"], ["values"]))


def scipy_law(spec: object) -> Frozen | None:
    """The frozen SciPy law that `spec` is or names, if any."""
    if isinstance(spec, str) and values.folded(spec) in ("norm", *_ALIASES):
        return _named({"law": spec}, spec)
    if isinstance(spec, Mapping):
        given = {values.folded(name): value for name, value in spec.items()}
        return _named(spec, given["law"]) if "law" in given else None
    return as_frozen(spec)


def _named(spec: Mapping[Any, Any], written: object) -> Frozen:
    name = _ALIASES.get(values.folded(written), values.folded(written))
    if name in COMMON:
        common = COMMON[name]
        given = _parameters(spec, common.shapes, ["loc", "scale"])
        return common(*[given.pop(key) for key in common.shapes], **given)
    from scipy import stats  # slow to import, so the common laws do without

    families = {name: family for name, family in vars(stats).items() if is_family(family)}
    if name not in families:
        raise PerpError(unknown("scipy.stats law", written, [*families, "skewt"]), "law")
    family = families[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    given = _parameters(spec, shapes, ["loc"] if hasattr(family, "pmf") else ["loc", "scale"])
    try:
        return family(**given)
    except (TypeError, IndexError, OverflowError) as error:
        raise PerpError(f"SciPy cannot use these parameters of {name}: {error}") from None


def _parameters(spec: object, shapes: Sequence[str], placement: list[str]) -> dict[str, float]:
    given = values.keyed(spec, ["law", *shapes, *placement], shapes)
    parameters = {key: values.bounded(key, value) for key, value in given.items() if key != "law"}
    if "scale" in parameters:
        values.bounded("scale", parameters["scale"], least=0, strict=True)
    return parameters


def _listed(given: dict[str, Any]) -> law.Law:
    with within("values"):
        atoms = law.numbers(values.numbers(given["values"]))
    if "probabilities" not in given:
        return law.equally_likely(atoms)
    with within("probabilities"):
        mass = np.array(values.numbers(given["probabilities"]))
        if mass.size != atoms.size:
            raise PerpError(f"there are {atoms.size} values but {mass.size} probabilities.")
        mass = law.probabilities(mass)
    return law.Discrete(atoms[mass > 0], mass[mass > 0])


def data_column(spec: object) -> law.Discrete:
    """The rows of a column in a data file, equally likely."""
    given = values.keyed(spec, ["file", "column", "decimal"])
    if not isinstance(given["file"], str) or "\0" in given["file"]:
        raise PerpError("expected the path of a CSV file.", "file")
    if given.get("decimal") not in (None, ".", ","):
        raise PerpError('expected "." or ",".', "decimal")
    data = (_FOLDER.get() or Folder(Path())).open(given["file"])
    name = None if "column" not in given else str(given["column"])
    column, lines = data.column(name, given.get("decimal"))
    return law.equally_likely(
        column, table=data.path.resolve(), place=lambda row: f"{data.path}, line {lines[row]}"
    )


def require_above(key: str, given: law.Law, least: float, strict: bool, cause: str) -> None:
    """Refuse a law that can fall below `least`, or onto it if `strict`."""
    if isinstance(given, law.Discrete):
        row = int(given.values.argmin())
        value = given.values[row]
        if value < least or (strict and value == least):
            where = f" ({given.place(row)})" if given.place else ""
            raise PerpError(f"one value is {value:g}{where}. {cause}", key)
    elif isinstance(given, law.Continuous) and given.frozen.support()[0] < least:
        chance = given.frozen.cdf(least)
        raise PerpError(
            f"this law falls below {least:g} with probability {chance:.2g}. {cause}", key
        )
