"""The keys of config.yaml that say which cells to simulate. docs/pipeline.md describes them.

`studies.settings` and `report.settings` add their own keys, by subclassing.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from perp.errors import PerpError, within
from perp.files import slug
from perp.methods import METHODS, SAMPLERS
from perp.reading import values

MAX_CELLS = 20_000
MAX_SHARDS = 100_000  # in all


def _whole(value: object) -> int:
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not values.number(value).is_integer():
        raise PerpError(f"expected a whole number, not {value!r}.")
    return int(values.number(value))


def _text(value: object) -> str:
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise PerpError(f"expected a name, not {value!r}.")
    if re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", str(value)) or len(str(value)) > 200:
        raise PerpError("a name is one line of at most 200 printable characters.")
    return str(value).strip()


def _seconds(value: object) -> float | str:
    if values.folded(value) == "paper":
        return "paper"
    try:
        seconds = values.number(value)
    except PerpError:
        seconds = 0
    if seconds <= 0:
        raise PerpError(f"expected seconds for each cell, above 0, or `paper`, not {value!r}.")
    return seconds


def _own_budgets(given: object) -> dict[str, Any]:
    """For each method, the seconds of all its cells, or seconds by Δ."""
    budgets = values.keyed(given, METHODS)
    for method, budget in budgets.items():
        with within(method):
            if isinstance(budget, Mapping):
                deltas = _distinct([repr(values.number(delta)) for delta in budget])
                budgets[method] = dict(zip(deltas, map(_seconds, budget.values()), strict=True))
            else:
                budgets[method] = _seconds(budget)
    return budgets


def _distinct(items: list[Any]) -> list[Any]:
    seen = set()
    for index, item in enumerate(items):
        if item in seen:
            raise PerpError(f"{item!r} is listed twice.", index)
        seen.add(item)
    return items


def listed(item: Any) -> Any:
    """The type of a list without repeats, for which a single item may stand."""
    alone = BeforeValidator(lambda v: [v] if isinstance(v, str | int | float) else v)
    return Annotated[list[item], alone, AfterValidator(_distinct), Field(min_length=1)]


def one_of(what: str, valid: Collection[str]) -> Any:
    return Annotated[str, BeforeValidator(lambda value: values.choice(what, value, valid))]


Number = Annotated[float, BeforeValidator(values.number)]
Positive = Annotated[Number, Field(gt=0)]
Delta = Annotated[Number, Field(ge=1e-300)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**15)]
Text = Annotated[str, BeforeValidator(_text)]
Seconds = Annotated[float | Literal["paper"], BeforeValidator(_seconds)]
Counts: Any = listed(Count)
Deltas: Any = listed(Delta)
Methods: Any = listed(one_of("method", METHODS))
LogLength: Any = one_of("log", ("brief", "full"))
Samplers: Any = listed(one_of("method", SAMPLERS))


class Section(BaseModel, frozen=True):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> dict[str, Any]:
        if isinstance(given, Mapping):
            # A key left empty takes its default, but must still be spelled right.
            given = {key: ... if value is None else value for key, value in given.items()}
        required = [name for name, field in cls.model_fields.items() if field.is_required()]
        known = values.keyed(given, cls.model_fields, required)
        return {key: value for key, value in known.items() if value is not ...}


class Experiment(Section, frozen=True):
    name: Text
    model: Any
    deltas: Deltas
    methods: Methods = Field(default=["mixture"])
    a: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    n_star_factor: Positive | None = None
    max_steps: Count | None = None
    c_delta: Positive | None = None
    paper_seconds: Positive = 300
    budgets: Annotated[dict[str, Any], BeforeValidator(_own_budgets)] = Field(default={})

    @model_validator(mode="after")
    def _budgets_are_of_its_cells(self) -> Experiment:
        for method, budget in self.budgets.items():
            if method not in self.methods:
                raise PerpError("this is not among the experiment's `methods`.", "budgets", method)
            for delta in budget if isinstance(budget, dict) else ():
                if float(delta) not in self.deltas:
                    cause = f"{delta} is not among the experiment's `deltas`."
                    raise PerpError(cause, "budgets", method)
        return self


class Settings(Section, frozen=True):
    # These keys steer one invocation. All others say what was simulated, and go in the manifest.
    UNRECORDED: ClassVar[set[str]] = {
        "run", "checkpoint_seconds", "replay", "redraw", "afresh", "log",
    }  # fmt: skip

    run: Text | None = None
    seed: Annotated[int, BeforeValidator(_whole), Field(ge=0)] = 1
    budget: Seconds = 2.0
    samples: Count | None = None
    shards: Annotated[Count, Field(le=1000)] = 1
    workers: Annotated[Count, Field(le=256)] = 1
    checkpoint_seconds: Annotated[Number, Field(gt=0, le=20)] = 10
    replay: str | None = None
    redraw: bool = False
    afresh: bool = False
    log: LogLength = "full"
    experiments: Annotated[Sequence[Experiment], Field(min_length=1)]

    def recorded(self) -> dict[str, Any]:
        return self.model_dump(exclude=self.UNRECORDED)

    @field_validator("experiments", mode="before")
    @classmethod
    def _a_list(cls, given: object) -> list[Any]:
        if not isinstance(given, list | tuple):
            raise PerpError("must be a valid list, in which each experiment starts with a dash.")
        return list(given)

    @field_validator("run")
    @classmethod
    def _folder_name(cls, name: str | None) -> str | None:
        if name and re.search(r"^[.-]|[/\\{}]", name):
            raise PerpError("names a folder, so it cannot hold / \\ { } or start with . or -")
        return name

    @model_validator(mode="after")
    def _within_limits(self) -> Settings:
        # Names become file names, and some file systems ignore letter case.
        names: set[str] = set()
        for index, experiment in enumerate(self.experiments):
            spellings = {experiment.name.casefold(), slug(experiment.name).casefold()}
            if spellings & names:
                cause = f"{experiment.name!r} is used twice, as a name or in file names."
                raise PerpError(cause, "experiments", index, "name")
            names |= spellings
        cells = sum(len(each.deltas) * len(each.methods) for each in self.experiments)
        if cells > MAX_CELLS:
            raise PerpError(
                f"there are {cells:,} cells; the limit is {MAX_CELLS:,}.", "experiments"
            )
        if cells * self.shards > MAX_SHARDS:
            raise PerpError(
                f"that makes {cells * self.shards:,}; the limit is {MAX_SHARDS:,}.", "shards"
            )
        return self


AnySettings = TypeVar("AnySettings", bound=Settings)


def parse(schema: type[AnySettings], config: Mapping[str, Any]) -> AnySettings:
    try:
        return schema.model_validate(config)
    except ValidationError as failure:
        first = failure.errors()[0]
    inner = first.get("ctx", {}).get("error")
    if isinstance(inner, PerpError):
        raise PerpError(inner.cause, *first["loc"], *inner.keys)
    cause = first["msg"].replace("Input should", "must").replace(" after validation", "")
    shown = "" if isinstance(first["input"], list) else f", not {first['input']!r:.60}"
    raise PerpError(f"{cause}{shown}.", *first["loc"])
