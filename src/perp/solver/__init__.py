"""The deterministic solution of the tail equation, with an error bound. It is not in the paper."""

from perp.solver.refine import ACCEPTED, Solution, declined, inaccurate, solve

__all__ = ["ACCEPTED", "Solution", "declined", "inaccurate", "solve"]
