"""A run: config -> cells -> shards -> estimates.csv, and the record of how it was made.

Start at `planning`, which compares the config with what is on disk and so decides what runs.

    settings, study   the config, checked, and expanded into the `cells` and `tasks` it asks for
    manifest, saved   what a folder already holds: finished cells, shards and checkpoints
    planning, notice  what is kept, extended or new, as a `plan` and in words
    expand            the first job: `archive` what will be replaced, and write plan.json
    shard, aggregate  the jobs that simulate, and the one that merges their tallies
    wiring            what the Snakemake rules call

Every cluster job parses the Snakefile again, so only `preflight`, `shard` and `aggregate` may load
NumPy, SciPy or Numba.
"""
