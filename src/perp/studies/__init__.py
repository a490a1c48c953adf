"""What a run works out beside its cells. Each study writes CSV files, which `report` draws.

Start at `study`, which lists them as tasks; `settings` has their keys. `theory` and `audit` need no
simulation. `coverage`, `truncation` and `c_delta` put a sampler on `trial` against the solver, and
`brownian` is the paper's example of an infinite variance.
"""
