"""The mixture sampler, which is perp's own and not in the paper.

Start at `sampler`. `guide` is a rough solution of the tail equation, found by `guide_fit`, and
`proposal` turns it into the chances with which a step's values are drawn.
"""

from perp.samplers.mixture.sampler import Mixture

__all__ = ["Mixture"]
