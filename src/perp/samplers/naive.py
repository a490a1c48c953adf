"""The standard approach (section 3.1): tilt by θ* until the level is crossed.

The estimator is exp(-θ*·S_T)·u(x₀)/u(X_T). A path can creep over the level with a tiny discount
product, and so a huge weight: for θ* >= 1 the variance is infinite (section 3.2).
"""

from __future__ import annotations

from perp.laws.draw import REWARD
from perp.samplers.truncated import UntilCrossing


class Naive(UntilCrossing):
    method = "naive"

    def prepare(self) -> None:
        super().prepare()
        rewarded = any(step.bounds[REWARD, 1] > 0 for step in self.chain.steps)
        if rewarded and self.tilt.power >= 1 - 1e-9:
            self.doubt(
                f"The variance is infinite: the Cramér root is {self.tilt.power:.4g}, and tilting "
                "until the level is crossed has no second moment once that reaches 1."
            )
