"""The study: config -> cells -> shards -> CSV.

Every cluster job parses the Snakefile again, so what that imports (`study`, `settings`, `cells`,
`manifest`, `store`, `provenance`) loads no NumPy, SciPy or Numba.
"""
