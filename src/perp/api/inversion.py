"""A quantile and its expected shortfall by simulation, for models that the solver declines."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from perp.api.budget import Budget, Interrupted, Progress, Run, child, part
from perp.api.index import has_mean, tail_index
from perp.cramer import cramer
from perp.errors import PerpError
from perp.kernel.bits import generators
from perp.models.model import Model
from perp.result import Quantile, Result, summarise
from perp.samplers import Choices
from perp.samplers.mixture.sampler import Mixture
from perp.tally import Tally

_SIGNIFICANT = 4.5


class _Curve:
    """Estimates of the tail at any gap, from a sampler that is rebuilt only after a long move."""

    def __init__(self, model: Model, count: int, seed: np.random.SeedSequence) -> None:
        self.model, self.count = model, count
        self.seeds = (child(seed, index) for index in itertools.count())
        self._sampler: Mixture | None = None

    def sampler(self, gap: float) -> Mixture:
        level = self.model.level_of(gap)
        if self._sampler is None or not 1 / 8 < gap / (self._sampler.event.gap or math.inf) < 2:
            self._sampler = Mixture(self.model, level, Choices())
        return self._sampler.at(level)

    def __call__(self, gap: float) -> tuple[float, float]:
        certain = self.model.event(self.model.level_of(gap)).certain
        if certain is not None:
            return certain, 0.0
        sampler = self.sampler(gap)
        result = summarise(sampler.run(self.count, next(self.seeds)), sampler.traits, 0.0)
        return result.estimate, result.std_error


def simulated(
    model: Model,
    probability: float,
    budget: Budget,
    seed: np.random.SeedSequence,
    progress: Progress | None,
) -> Quantile:
    # With nothing continuous in it the tail has no slope, and only the bracket can be trusted.
    rough = all(draw.discrete for step in model.chain.steps for draw in step.draws)
    count = budget.samples / 16 if budget.samples < math.inf else 4096 * (1 + 3 * rough)
    curve = _Curve(model, int(np.clip(count, 4096, 2**18)), seed)
    bracket = _bracket(curve, probability)
    tail_run, excess_run = Run(budget, part(progress, 0, 2)), Run(budget, part(progress, 1, 2))
    excess, interrupted = None, False
    sampler = curve.sampler(bracket.guess)
    try:
        tail_run(sampler.run, sampler.block_size, next(curve.seeds))
        if has_mean(model):
            excess = _excess(model, bracket.guess, probability, excess_run, next(curve.seeds))
    except KeyboardInterrupt:
        interrupted = True
    tail = summarise(tail_run.tally, sampler.traits, 0.0) if tail_run.tally.hits else None

    gap, error = bracket.settle(None if rough else tail)
    level, start = model.level_of(gap), model.level_of(bracket.guess)
    shortfall = shortfall_error = math.nan
    if excess is not None:
        # The integral starts from the guess, not from the quantile, which overstates it a little.
        off = abs(bracket.guess - gap) + 2 * error
        slack = (model.level_of(gap + off) - level) * min(bracket.slope * off / probability, 1)
        shortfall, shortfall_error = start + excess.estimate, math.hypot(excess.std_error, slack)
    parts = [each for each in (tail, excess) if each and each.hits]
    warnings = ["Interrupted."] if interrupted else tail_run.shortfall * bool(tail)
    result = Quantile(
        probability=probability,
        quantile=level,
        std_error=(model.level_of(gap + error) - model.level_of(gap - error)) / 2,
        expected_shortfall=shortfall,
        shortfall_std_error=shortfall_error,
        method="mixture",
        reliable=all(each.reliable for each in parts),
        warnings=list(dict.fromkeys(warnings + [w for each in parts for w in each.warnings])),
        quantity=model.quantity,
    )
    if interrupted:
        raise Interrupted([result])
    return result


@dataclass(frozen=True)
class _Bracket:
    """Gaps on either side of the quantile, with the tail at each."""

    probability: float
    low: float
    above: float
    high: float
    below: float

    @property
    def slope(self) -> float:
        return (self.above - self.below) / (self.high - self.low)

    @property
    def guess(self) -> float:
        return self.low + (self.above - self.probability) / self.slope

    def settle(self, tail: Result | None) -> tuple[float, float]:
        """The quantile's gap and its error, by one Newton step from the tail at the guess."""
        quarter = (self.high - self.low) / 4
        step = (tail.estimate - self.probability) / self.slope if tail else math.inf
        if tail is None or abs(step) >= quarter:
            return (self.low + self.high) / 2, quarter
        # The slope is good to about a quarter.
        return self.guess + step, math.hypot(tail.std_error / self.slope, step / 4, quarter / 100)


def _bracket(curve: _Curve, probability: float) -> _Bracket:
    """Close gaps, with their tails, that lie significantly on either side of the probability."""
    chain = curve.model.chain
    scale, (least, greatest) = cramer(chain).scale, chain.support
    ends: dict[int, tuple[float, float]] = {}

    def side(gap: float) -> int:
        """1 if the gap is below the quantile, -1 if above it, and 0 if that is unclear."""
        estimate, error = curve(gap)
        if abs(estimate - probability) <= _SIGNIFICANT * error:
            return 0
        sign = 1 if estimate > probability else -1
        ends[sign] = gap, estimate
        return sign

    # Gaps are searched on a scale that is logarithmic on both sides of 0.
    unit = scale * (1e-3 if least < 0 else 1e-30)

    def gap_at(place: float) -> float:
        if abs(place) > 700 or not math.isfinite(unit * math.sinh(place)):
            raise PerpError("the quantile is beyond the range of floating point.", "probability")
        return unit * math.sinh(place)

    def place_of(gap: float) -> float:
        return math.asinh(gap / unit)

    start = place_of(min(max(scale, least), greatest))
    side(gap_at(start))
    for sign in (-1, 1):
        place, stride = start, 0.5
        while sign not in ends:
            place, stride = place - sign * stride, min(1.6 * stride, 40)
            if place < 0 and least >= 0:
                ends[1] = -unit, 1.0
            elif side(gap_at(place)) == 0 and place < -50:
                raise PerpError("this is too close to 1 to resolve by simulation.", "probability")

    unclear: list[float] = []
    for _ in range(90):
        low, high = place_of(ends[1][0]), place_of(ends[-1][0])
        unclear = [place for place in unclear if low < place < high]
        inner = (min(unclear), max(unclear)) if unclear else (high, low)
        lower, upper = (low, inner[0]), (inner[1], high)
        widest = max(lower, upper, key=lambda pair: pair[1] - pair[0])
        if widest[1] - widest[0] < max((inner[1] - inner[0]) / 3, 1e-10):
            break
        middle = (widest[0] + widest[1]) / 2
        if side(gap_at(middle)) == 0:
            unclear.append(middle)
    return _Bracket(probability, *ends[1], *ends[-1])


def _excess(
    model: Model, gap: float, probability: float, run: Run, seed: np.random.SeedSequence
) -> Result:
    """∫ P(quantity > x) dx / probability above the gap's level, from paths at random levels."""
    analysis, index, start = cramer(model.chain), tail_index(model), model.level_of(gap)
    size = max(abs(start), abs(model.level_of(analysis.scale)))
    far = size * math.exp(
        min(25 / (index - 1), 25) + 2 * math.log(min(index, 30)) if index < math.inf else 4
    )
    far = min(far, model.level_of(model.chain.support[1]) - start, 1e140 ** (2 / model.asked.power))
    if far <= 1e-9 * size:
        return replace(
            summarise(Tally(2), Mixture(model, start, Choices()).traits, 0.0), estimate=0.0
        )
    edges = start + np.append(0, np.geomspace(min(1e-4 * size, far / 2), far, 600))
    sampler = Mixture(model, start, Choices(), reach=model.gap_of(edges[-1]))
    gaps = model.gap_of(edges)
    guess = np.where(
        gaps < 0, 0.0, sampler.guide.lookup(gaps, np.full(len(gaps), model.chain.start))
    )
    # The last cell is a single level, which stands for the power tail beyond it.
    spans = np.append(np.diff(edges), 0)
    widths = np.append(spans[:-1], edges[-1] / (index - 1))
    chances = np.maximum(widths, 0) * np.exp(np.maximum(guess - guess[0], -600))
    total = chances.sum()
    chances /= total
    unit = total * math.exp(guess[0])

    def block(count: int, seed: np.random.SeedSequence) -> Tally:
        rng = np.random.default_rng(child(seed, 0))
        cell = rng.choice(len(chances), count, p=chances)
        levels = edges[cell] + spans[cell] * rng.random(count)
        log_weight = np.log(widths[cell] / chances[cell]) - math.log(unit)
        return Tally.of(*sampler.scores(count, model.gap_of(levels), log_weight, generators(seed)))

    result = summarise(
        run(block, sampler.block_size, seed), replace(sampler.traits, unseen=0.0), 0.0
    )
    mean = run.tally.unscaled(run.tally.total / run.tally.count)
    factor = unit / probability
    return replace(result, estimate=mean * factor, std_error=result.std_error * factor)
