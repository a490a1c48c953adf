"""The questions that users ask of a model: check the arguments, pick a method, keep to a budget.

Start at `tail`. The algorithms are in `solver` and `samplers`. Samplers, and so Numba, are imported
only when one is used.
"""
