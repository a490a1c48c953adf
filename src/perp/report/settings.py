"""The keys of config.yaml that say how results are shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from perp.pipeline.settings import Number, Section, Text, listed, one_of
from perp.studies import settings

Formats: Any = listed(one_of("format", ("pdf", "png", "svg")))


class Figures(Section, frozen=True):
    width: Annotated[Number, Field(ge=2, le=20)] = 3.4
    font: Text = "DejaVu Serif"
    font_size: Annotated[Number, Field(ge=4, le=30)] = 8
    formats: Formats = Field(default=["pdf", "png"])


class Experiment(settings.Experiment, frozen=True):
    title: Text | None = None


class Settings(settings.Settings, frozen=True):
    UNRECORDED: ClassVar[set[str]] = {*settings.Settings.UNRECORDED, "figures"}

    figures: Figures = Figures()
    experiments: Annotated[Sequence[Experiment], Field(min_length=1)]
