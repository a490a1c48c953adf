"""The mixture sampler, which is perp's own and not in the paper.

Start at `steering`, which has the algorithm. Its tables are made in this order:

- `strata` cuts each law into ordered parts, and `equation` steps the tail equation back over them.
- `terms` does that for every term, with `fixed_point` and `linear` if there is no last term.
- `guide` cuts those curves into rows.
- `proposal` turns the guide into the chances with which a step's values are drawn.
- `handover` says from which gap up the paper's plain tilt will do instead.

The answers are `sampler` for a tail, `quantile` and `shortfall` (which share `effort`), `constant`,
and `paths`.
"""

from perp.samplers.mixture.sampler import Mixture

__all__ = ["Mixture"]
