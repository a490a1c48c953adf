# Any key can be overridden: snakemake --cores 2 --config budget=10 run=longer

# run: quick             # results go to results/<run>; `paper` when the budget is
seed: 1
budget: 2                # seconds of simulation for each cell, or `paper`
# samples: 100000        # a fixed count for each cell, in place of a time
shards: 1                # parts of each cell, which can run on separate machines
workers: 1               # threads of each shard
# replay: results/quick/manifest.json    # run exactly the blocks of an earlier run
# redraw: true           # only draw the tables and figures of <run> again
# afresh: true           # simulate again what another version of perp or a library made
log: brief               # a line for each job; `full` is Snakemake's own

figures:
  width: 3.4             # inches, for one column; wide figures take two
  font: DejaVu Serif
  font_size: 8
  formats: [pdf, png]    # and svg

brownian:                # the example of section 3.2; `brownian: false` leaves it out
  samples: 1000000

# One cell for each delta and method; the level is 1/delta. A model is written out here, or is the
# path of a model file. These are the experiments of section 8, with `mixture` beside them.
experiments:
  - name: arch_1_0.75
    model: {kind: arch, alpha0: 1, alpha1: 3/4, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    a: 0.9               # state_independent tilts up to this share of the level,
    n_star_factor: 10    # then takes n* = this times log(1/delta) steps
    max_steps: 1000      # where crude stops
    paper_seconds: 300   # for each cell, when the budget is `paper`
    coverage: {delta: 0.01, seeds: 400, samples: [200, 5000]}
    truncation: {delta: 0.001}
    c_delta_study: {delta: 0.00001}

  - name: arch_2_0.75
    model: {kind: arch, alpha0: 2, alpha1: 3/4, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    n_star_factor: 10
    max_steps: 1000

  - name: arch_1_0.8
    model: {kind: arch, alpha0: 1, alpha1: 4/5, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    n_star_factor: 10
    max_steps: 1000

  - name: arch_2_0.8
    model: {kind: arch, alpha0: 2, alpha1: 4/5, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    n_star_factor: 10
    max_steps: 1000

  - name: markov
    model:
      kind: perpetuity
      states:
        - {name: one, discount: {law: chi2, df: 1, scale: 2/3}, reward: 1}
        - {name: two, discount: {law: chi2, df: 1, scale: 3/4}, reward: 2}
      transition: [[1/2, 1/2], [1, 0]]
      start: one
    deltas: [0.1, 0.05, 0.02, 0.005, 0.002]
    methods: [crude, state_independent, state_dependent, mixture]
    n_star_factor: 1000
    max_steps: 100000
    paper_seconds: 3600
