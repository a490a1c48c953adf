"""The keys of config.yaml. docs/pipeline.md describes them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from perp.errors import PerpError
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


def _distinct(items: list[Any]) -> list[Any]:
    seen = set()
    for index, item in enumerate(items):
        if item in seen:
            raise PerpError(f"{item!r} is listed twice.", index)
        seen.add(item)
    return items


def _listed(item: Any) -> Any:
    alone = BeforeValidator(lambda v: [v] if isinstance(v, str | int | float) else v)
    return Annotated[list[item], alone, AfterValidator(_distinct), Field(min_length=1)]


def _one_of(what: str, valid: Collection[str]) -> Any:
    return Annotated[str, BeforeValidator(lambda value: values.choice(what, value, valid))]


Number = Annotated[float, BeforeValidator(values.number)]
Positive = Annotated[Number, Field(gt=0)]
Delta = Annotated[Number, Field(ge=1e-300)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**15)]
Text = Annotated[str, BeforeValidator(_text)]
Counts: Any = _listed(Count)
Deltas: Any = _listed(Delta)
Methods: Any = _listed(_one_of("method", METHODS))
Samplers: Any = _listed(_one_of("method", SAMPLERS))
Formats: Any = _listed(_one_of("format", ("pdf", "png", "svg")))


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


class Coverage(Section, frozen=True):
    delta: Delta
    seeds: Count = 400
    samples: Counts = Field(default=[200, 5000])
    methods: Samplers = Field(
        default=["crude", "naive", "state_independent", "state_dependent", "mixture"]
    )


class Truncation(Section, frozen=True):
    delta: Delta
    n_star: Counts = Field(default=[1, 2, 3, 4, 6, 8, 12, 16, 24])
    samples: Count = 2_000_000


class Experiment(Section, frozen=True):
    name: Text
    model: Any
    deltas: Deltas
    methods: Methods = Field(default=["mixture"])
    a: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    n_star_factor: Positive | None = None
    max_steps: Count | None = None
    paper_seconds: Positive = 300
    coverage: Coverage | None = None
    truncation: Truncation | None = None


class Brownian(Section, frozen=True):
    enabled: bool = True
    samples: Annotated[Count, Field(ge=100)] = 1_000_000


class Figures(Section, frozen=True):
    width: Annotated[Number, Field(ge=2, le=20)] = 3.4
    font: Text = "DejaVu Serif"
    font_size: Annotated[Number, Field(ge=4, le=30)] = 8
    formats: Formats = Field(default=["pdf", "png"])


class Settings(Section, frozen=True):
    run: Text | None = None
    seed: Annotated[int, BeforeValidator(_whole), Field(ge=0)] = 1
    budget: float | Literal["paper"] = 2.0
    samples: Count | None = None
    shards: Annotated[Count, Field(le=1000)] = 1
    workers: Annotated[Count, Field(le=256)] = 1
    checkpoint_seconds: Annotated[Number, Field(gt=0, le=20)] = 10
    replay: str | None = None
    redraw: bool = False
    brownian: Brownian = Brownian()
    figures: Figures = Figures()
    experiments: Annotated[list[Experiment], Field(min_length=1)]

    @field_validator("budget", mode="before")
    @classmethod
    def _budget(cls, value: object) -> float | str:
        if values.folded(value) == "paper":
            return "paper"
        try:
            seconds = values.number(value)
        except PerpError:
            seconds = 0
        if seconds <= 0:
            raise PerpError(f"expected seconds for each cell, above 0, or `paper`, not {value!r}.")
        return seconds

    @field_validator("brownian", mode="before")
    @classmethod
    def _switch(cls, value: object) -> object:
        return {"enabled": value} if isinstance(value, str | bool) else value

    @field_validator("run")
    @classmethod
    def _folder_name(cls, name: str | None) -> str | None:
        if name and re.search(r"^[.-]|[/\\{}]", name):
            raise PerpError("names a folder, so it cannot hold / \\ { } or start with . or -")
        return name

    @model_validator(mode="after")
    def _within_limits(self) -> Settings:
        names = set()
        for index, experiment in enumerate(self.experiments):
            if experiment.name.casefold() in names:
                raise PerpError(f"{experiment.name!r} is used twice.", "experiments", index, "name")
            names.add(experiment.name.casefold())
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


def parse(config: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(config)
    except ValidationError as failure:
        first = failure.errors()[0]
    inner = first.get("ctx", {}).get("error")
    if isinstance(inner, PerpError):
        raise PerpError(inner.cause, *first["loc"], *inner.keys)
    cause = first["msg"].replace("Input should", "must").replace(" after validation", "")
    shown = "" if isinstance(first["input"], list) else f", not {first['input']!r:.60}"
    raise PerpError(f"{cause}{shown}.", *first["loc"])
