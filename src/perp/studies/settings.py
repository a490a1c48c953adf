"""The keys of config.yaml that ask for a study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, field_validator

from perp.pipeline import settings
from perp.pipeline.settings import Count, Counts, Delta, Positive, Samplers, Section, listed

Positives: Any = listed(Positive)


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


class CDeltaStudy(Section, frozen=True):
    delta: Delta
    c_delta: Positives | None = None  # by default, a range around the paper's value
    # Each value runs until it has either of these.
    steps: Count = 200_000_000
    samples: Count = 2_000_000


class Brownian(Section, frozen=True):
    enabled: bool = True
    samples: Annotated[Count, Field(ge=100)] = 1_000_000


class Experiment(settings.Experiment, frozen=True):
    coverage: Coverage | None = None
    truncation: Truncation | None = None
    c_delta_study: CDeltaStudy | None = None


class Settings(settings.Settings, frozen=True):
    brownian: Brownian = Brownian()
    experiments: Annotated[Sequence[Experiment], Field(min_length=1)]

    @field_validator("brownian", mode="before")
    @classmethod
    def _switch(cls, value: object) -> object:
        return {"enabled": value} if isinstance(value, str | bool) else value
