"""The deterministic solution of the tail equation, with an error bound. It is not in the paper.

Start at `equation`, which states what is solved. `mesh` is where the unknowns live, `operator`
turns one draw into a matrix, and `stepping` takes the matrices through a horizon. `refine` adapts
the mesh from what each `trial` shows, `solution` bounds the error, and `ladder` keeps the solutions
that questions have needed.
"""

from perp.solver.ladder import ACCEPTED, Wanted, constant, inaccurate, tails
from perp.solver.quantile import solved_quantile

__all__ = ["ACCEPTED", "Wanted", "constant", "inaccurate", "solved_quantile", "tails"]
