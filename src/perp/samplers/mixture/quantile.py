"""A quantile by simulation.

Short trials, aimed by the guide, bracket the quantile between gaps whose tails differ significantly
from the probability. A full run between them and one Newton step then give the estimate. If the
tail jumps there, the bracket closes on the jump instead.

A probability above NEAR_ONE is searched as 1 less itself, on the lower side. A *place* is the gap
on the upper side and minus the gap on the lower, so that the tail always falls with the place.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from perp.errors import PerpError
from perp.kernel.backward import between
from perp.kernel.curves import FARTHEST
from perp.result import mean_and_error
from perp.samplers.mixture.effort import Effort, moved, result_of
from perp.samplers.mixture.sampler import TABLE_ERROR, Mixture
from perp.samplers.mixture.steering import Steering
from perp.tally import Tally

NEAR_ONE = 0.9
_SIGNIFICANT = 4.5  # standard errors: of a hundred trials, none should err by chance
_FOR_A_SLOPE = 10.0  # standard errors from the target at which an end also measures the slope
_TRIAL_SHARE, _ROUGH_TRIAL_SHARE = 1 / 16, 1 / 2  # of a full run
_MOST_TRIALS = 150
_RESOLUTION = 1e-12  # the relative width of a bracket that has closed on a jump
_NEAR_ZERO = 1e-140  # the same beside 0, as a share of a typical D
_KINKED = 0.7  # slopes on the two sides that differ by this share are not one line's
_WIDEST = 100.0  # an interval this many times its nearer end has no meaningful middle
_EMPTY = 2048  # replicates without a hit that show a gap to be out of reach


@dataclass(frozen=True)
class Trial:
    place: float
    miss: float  # the log of the tail over the target
    error: float  # relative


@dataclass(frozen=True)
class Located:
    """The quantile's gap, the gaps two standard errors to either side, and what they rest on.

    The shortfall is best taken from `start`, where the tail's log is within `miss` of the target's.
    """

    gap: float
    low: float
    high: float
    start: float
    miss: float
    doubts: list[str] = field(default_factory=list)


class Search:
    def __init__(self, sampler: Mixture, steering: Steering, target: float, effort: Effort) -> None:
        self.sampler, self.steering, self.effort = sampler, steering, effort
        self.target, self.sign, chain = target, steering.sign, steering.chain
        # With nothing continuous in it the tail has no slope, and only the bracket can be trusted.
        self.rough = all(draw.discrete for step in chain.steps for draw in step.draws_to(0))
        least, greatest = np.sort(self.sign * np.array(chain.support)).clip(-FARTHEST, FARTHEST)
        # The end on side -1 lies before the quantile, and that on side 1 after it.
        self.ends = {-1: Trial(least, math.inf, 0.0), 1: Trial(greatest, -math.inf, 0.0)}
        self.trials: list[Trial] = []

    @property
    def unclear(self) -> list[Trial]:
        """The trials within the bracket, none of which differs significantly from the target."""
        return [
            each for each in self.trials if self.ends[-1].place < each.place < self.ends[1].place
        ]

    def locate(self, runs_left: int) -> Located:
        tries = {-1: 0, 0: 0, 1: 0}
        while len(self.trials) < _MOST_TRIALS and (wanted := self._wanted()) is not None:
            if self.trials and not self.effort.searching:
                break
            side, low, high, miss = wanted
            place = self._aim(miss)
            # The guide has three tries, and then takes turns with halving, which cannot fail.
            if not low < place < high or (tries[side] >= 3 and tries[side] % 3):
                place = between(low, high, self.steering.guide.equation.unit, 8 * tries[side])
            tries[side] += 1
            self._try(place)
        return self._settle(runs_left)

    def _wanted(self) -> tuple[int, float, float, float] | None:
        """Which end to try for (0 for the quantile), between what places, and at what miss."""
        places = [each.place for each in self.unclear]
        if not places:
            low, high = self.ends[-1].place, self.ends[1].place
            return None if self._closed(low, high) else (0, low, high, 0.0)
        error = min(each.error for each in self.unclear)
        reach = min(1.3 * error * (_SIGNIFICANT if self.rough else _FOR_A_SLOPE), 1.5)
        for side, inner in ((-1, min(places)), (1, max(places))):
            low, high = sorted((inner, self.ends[side].place))
            tight = high - low < (max(places) - min(places)) / 3 or self._closed(low, high)
            if abs(self.ends[side].miss) > 2 * reach and not tight:
                return side, low, high, -side * reach
        return None

    def _closed(self, low: float, high: float) -> bool:
        scale = self.steering.guide.equation.scale
        return high - low <= max(_RESOLUTION * max(abs(low), abs(high)), _NEAR_ZERO * scale)

    def _aim(self, miss: float) -> float:
        """The place with this miss by the guide, less the guide's error at the nearest trial."""
        log = math.log(self.target) + miss
        if seen := [each for each in self.trials if math.isfinite(each.miss)]:
            near = min(seen, key=lambda each: abs(each.miss - miss))
            log = self.steering.logs(np.array([self.sign * near.place]))[0] + miss - near.miss
        return self.sign * float(self.steering.gaps(np.array([log]))[0])

    def _measured(self, place: float, tally: Tally) -> Trial:
        if tally.total <= 0:
            return Trial(place, -math.inf, 0.0)
        mean, error = mean_and_error(tally)
        log = math.log(mean) + tally.exponent * math.log(2)
        return Trial(place, log - math.log(self.target), error / mean)

    @staticmethod
    def _errors_off(trial: Trial) -> float:
        """In standard errors. Weights are skewed, so a low estimate tends to have a low error."""
        if trial.miss > 0:
            return -math.expm1(-trial.miss) / trial.error
        return min(-trial.miss, 50.0) / max(trial.error, 1e-9)

    def _try(self, place: float) -> None:
        def enough(tally: Tally) -> bool:
            if tally.total <= 0:
                return tally.count >= _EMPTY
            return self._errors_off(self._measured(place, tally)) > _FOR_A_SLOPE

        sampler = moved(self.sampler, self.steering, self.sign * place)
        share = _ROUGH_TRIAL_SHARE if self.rough else _TRIAL_SHARE
        trial = self._measured(place, self.effort.trial(sampler, share, enough))
        self.trials.append(trial)
        if self._errors_off(trial) > _SIGNIFICANT:
            self.ends[1 if trial.miss < 0 else -1] = trial

    def _settle(self, runs_left: int) -> Located:
        low, high, unclear = self.ends[-1], self.ends[1], self.unclear
        if max(-low.place, high.place) >= FARTHEST:
            guess = self._aim(0.0)
            if self.effort.searching or abs(guess) >= FARTHEST / 10:
                raise PerpError(
                    "the quantile is beyond the range of floating point.", "probability"
                )
            doubt = "Time ran out before the quantile was bracketed. Allow more `seconds`."
            return self._located(guess, self._aim(0.5), self._aim(-0.5), guess, 0.5, [doubt])
        middle = low.place / 2 + high.place / 2
        if not unclear:
            # From the greater gap the shortfall is out by no more than the bracket's width.
            start = high.place if self.sign > 0 else low.place
            closed = self._closed(low.place, high.place)
            return self._located(start if closed else middle, low.place, high.place, start, 1.0, [])

        best = min(unclear, key=lambda each: abs(each.miss) + each.error)
        sampler = moved(self.sampler, self.steering, self.sign * best.place)
        tally = self.effort.full(sampler, sampler.run, runs_left)
        doubts = result_of(sampler, tally).warnings
        best = self._measured(best.place, tally) if tally.total > 0 else best
        if self.rough or (places := _newton(low, best, high)) is None:
            miss = abs(best.miss) + 2 * best.error
            return self._located(middle, low.place, high.place, best.place, miss, doubts)
        return self._located(*places, places[0], 2 * best.error, doubts)

    def _located(
        self, place: float, low: float, high: float, start: float, miss: float, doubts: list[str]
    ) -> Located:
        slack = 2 * TABLE_ERROR * abs(place)
        low, high = sorted((self.sign * (low - slack), self.sign * (high + slack)))
        if high - low > _WIDEST * (min(abs(low), abs(high)) + self.steering.guide.equation.scale):
            doubts = [*doubts, "The tail is too flat here for this budget to place the quantile."]
        return Located(self.sign * place + 0.0, low, high, self.sign * start, miss, doubts)


def _newton(low: Trial, centre: Trial, high: Trial) -> tuple[float, float, float] | None:
    """The root of the line through three trials, and two errors to each side, if straight."""
    trials = low, centre, high
    if not math.isfinite(low.miss - high.miss):
        return None
    # A wide bracket is that of a heavy tail, which is straight in the log of the gap.
    sign = math.copysign(1, centre.place)
    near, far = sorted((sign * low.place, sign * high.place))
    wide = near > 0 and far > 1.2 * near
    x = [sign * math.log(sign * each.place) if wide else each.place for each in trials]
    slope = (low.miss - high.miss) / (x[2] - x[0])
    before, after = ((trials[k].miss - trials[k + 1].miss) / (x[k + 1] - x[k]) for k in (0, 1))
    bend, step = abs(before - after) / slope, centre.miss / slope
    if bend > _KINKED or not x[0] < x[1] + step < x[2]:
        return None
    slope_error = math.hypot(low.error, high.error) / (low.miss - high.miss) + bend / 3
    error = math.hypot(centre.error * (1 + slope_error) / slope, step * slope_error)
    found = [x[1] + step + k * error for k in (0, -2, 2)]
    root, least, most = (sign * math.exp(min(sign * each, 700)) if wide else each for each in found)
    return root, least, most
