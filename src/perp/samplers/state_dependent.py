"""The state-dependent algorithm (section 4): unbiased, and asymptotically optimal.

1. Set ρ = 1/log(1/Δ) and c_Δ as in Proposition 1.
2. While the gap is above c_Δ·(u_θ*(x)·u_(θ*-ρ)(x))**(1/(2θ* - ρ)), which is the region C,
   take a tilted step and multiply the likelihood ratio by A**-θ*·u(x)/u(y).
3. Elsewhere take a nominal step. Return the likelihood ratio when the level is crossed.
"""

from __future__ import annotations

from perp.samplers.lyapunov import lyapunov
from perp.samplers.naive import UntilCrossing


class StateDependent(UntilCrossing):
    method = "state_dependent"

    def prepare(self) -> None:
        super().prepare()
        draws = [draw for step in self.chain.steps for draw in step.draws[1:]]
        if any(draw.term_limit <= 2 * self.tilt.power for draw in draws):
            raise self.unsuited("its constant b2 needs a reward with a moment of twice the index")
        level = abs(self.event.level)
        delta = self.choices.delta or (1 / level if level else 0.0)
        self.constants = lyapunov(self.cramer, self.tilt, self.event.gap, delta)
        self.tilt_above = self.constants.tilt_above
