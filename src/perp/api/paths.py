"""Expectations over the paths that lead to the event, which the paper gives as its motive."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from perp.api.budget import Interrupted, Progress, Seed, child, seed_sequence, whole
from perp.api.simulated import prepared
from perp.api.tail import require_model
from perp.arrays import Floats, Ints
from perp.errors import MethodError, PerpError, within
from perp.models.model import Model
from perp.reading import values
from perp.result import Record, Result, summarise
from perp.tally import Tally

_STEPS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Path:
    """The steps of the sum, in the order of its terms, until the level is first crossed."""

    discounts: Floats
    rewards: Floats
    states: Ints  # indices into `Model.states`

    @property
    def steps(self) -> int:
        return len(self.discounts)

    @property
    def products(self) -> Floats:
        """A₁, A₁A₂, …"""
        return np.cumprod(self.discounts, dtype=np.float64)

    @property
    def sums(self) -> Floats:
        """The partial sums of D."""
        return np.cumsum(self.products * self.rewards)


@dataclass(frozen=True)
class Expectation(Record):
    """E[function(path) | event], with the shape of the function's values."""

    estimate: Any
    std_error: Any
    probability: Result
    reliable: bool
    warnings: list[str]


def weighted_paths(
    model: Model, level: float, samples: int, seed: np.random.SeedSequence
) -> Iterator[tuple[list[Path], Floats, Tally]]:
    """By block: the paths that reach the level, their weights in a common unit, and the tally."""
    from perp.samplers.mixture.sampler import Mixture

    event = model.event(level)
    if event.certain == 0:
        raise PerpError(f"the {model.quantity} never exceeds {level:g}.", "level")
    if event.gap < 0 or event.complement:
        raise MethodError("the sum starts above this level, so no path crosses it.", "level")
    sampler = prepared(model, level, "mixture")
    assert isinstance(sampler, Mixture)
    size, done = 64, 0
    while done < samples:
        count = min(size, samples - done)
        scores, trace, tally = sampler.trace(count, child(seed, done))
        path, state, growth, reward, gap = trace[np.argsort(trace[:, 0], kind="stable")].T
        starts = np.searchsorted(path, np.arange(count))
        crossings = np.flatnonzero(gap < 0)
        states = np.where(state < len(model.states), state, 0).astype(np.int64)
        # A gap can also turn negative within a step and back, which scores nothing in all.
        hits = np.flatnonzero(np.abs(scores) > 0)
        ends = np.append(crossings, len(gap))[np.searchsorted(crossings, starts[hits])] + 1
        ends = np.minimum(ends, np.append(starts[1:], len(gap))[hits])
        discounts = 1 / growth
        spans = [slice(start, end) for start, end in zip(starts[hits], ends, strict=True)]
        yield [Path(discounts[s], reward[s], states[s]) for s in spans], scores[hits], tally
        done += count
        size = int(np.clip(_STEPS_AT_ONCE * count / tally.steps, 8, 4096))


def conditional_expectation(
    model: Model,
    level: float,
    function: Callable[[Path], Any],
    *,
    samples: int = 20_000,
    rng: Seed = None,
    progress: Progress | None = None,
) -> Expectation:
    """The mean of `function(path)`, given that the model's quantity exceeds `level`.

    The function returns a number, or an array of fixed shape. The estimate is a ratio of weighted
    sums, and its standard error is by the delta method.
    """
    require_model(model)
    with within("level"):
        level = values.number(level)
    samples, seed = whole("samples", samples), seed_sequence(rng)
    tally, origin = Tally(), None
    sums: Any = 0.0  # of w and w·f, then of w², w²·f and w²·f², with f taken from `origin`

    def result(*notes: str) -> Expectation:
        probability = summarise(tally, prepared(model, level, "mixture").traits, 0.0)
        warnings = [*notes, *probability.warnings]
        if origin is None:
            return Expectation(np.nan, np.nan, probability, False, warnings)
        total, first, squares, cross, second = sums
        shift = first / total
        error = np.sqrt(np.maximum(second - 2 * shift * cross + shift**2 * squares, 0)) / abs(total)
        mean, error = (x.item() if x.ndim == 0 else x for x in (np.asarray(origin + shift), error))
        return Expectation(mean, error, probability, probability.reliable, warnings)

    try:
        for paths, weights, block in weighted_paths(model, level, samples, seed):
            if paths:
                found = _evaluate(function, paths)
                origin = found.mean(axis=0) if origin is None else origin
                f, w = np.broadcast_arrays(found - origin, weights.reshape(-1, *[1] * origin.ndim))
                sums = sums + np.sum([w, w * f, w * w, w * w * f, (w * f) ** 2], axis=1)
            tally += block
            if progress:
                progress(tally.count / samples)
    except KeyboardInterrupt:
        raise Interrupted([result("Interrupted.")] if tally.count else []) from None
    return result()


def _evaluate(function: Callable[[Path], Any], paths: list[Path]) -> Floats:
    returned = [function(path) for path in paths]
    try:
        found = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        found = np.array(np.nan)
    if not np.isfinite(found).all():
        raise PerpError(
            "must return a finite number, or an array of one shape, for every path.", "function"
        )
    return found


def typical_paths(model: Model, level: float, count: int, rng: Seed) -> list[Path]:
    """A sample of paths given the event, by resampling weighted ones."""
    seed = seed_sequence(rng)
    blocks = list(weighted_paths(model, level, 20 * count, seed))
    paths = [path for block in blocks for path in block[0]]
    weights = np.maximum(np.concatenate([block[1] for block in blocks]), 0)
    count = min(count, int(np.count_nonzero(weights)))
    if not count:
        return []
    chosen = np.random.default_rng(seed).choice(len(paths), count, False, weights / weights.sum())
    return [paths[index] for index in chosen]
