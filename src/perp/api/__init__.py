"""The questions that users ask of a model. Samplers, and so Numba, are imported only when used."""
