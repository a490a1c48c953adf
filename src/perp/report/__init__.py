"""Tables, figures and the summary, from a run's CSV files and manifest alone. Nothing simulates.

Start at `study`, which lists what is to be drawn, as tasks. `data` reads a run, `figures` and
`tables` draw it, `summary` says what it found, and `pdf` compiles the appendix.
"""
