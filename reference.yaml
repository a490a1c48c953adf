# The committed run, in about an hour of core time: `make reference`, or
#
#     snakemake --cores 2 --configfile reference.yaml
#
# These are the cells of config.yaml, with longer budgets for the state-dependent sampler. They were
# fixed beforehand from a pilot on another seed: a little over twice the time that 600 effective
# samples take, and never more than the paper's own time.

run: long
seed: 1
budget: 2
shards: 2  # so that the longest cell can use two cores

experiments:
  - name: arch_1_0.75
    model: {kind: arch, alpha0: 1, alpha1: 3/4, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    budgets:
      state_dependent: {0.001: 20, 0.0005: 25, 0.00001: 120}
    n_star_factor: 10
    max_steps: 1000
    coverage: {delta: 0.01, seeds: 400, samples: [200, 5000]}
    truncation: {delta: 0.001}
    c_delta_study: {delta: 0.00001, steps: 15000000000}

  - name: arch_2_0.75
    model: {kind: arch, alpha0: 2, alpha1: 3/4, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    budgets:
      state_dependent: {0.001: 150, 0.0005: 150, 0.00001: paper}
    n_star_factor: 10
    max_steps: 1000

  - name: arch_1_0.8
    model: {kind: arch, alpha0: 1, alpha1: 4/5, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    budgets:
      state_dependent: {0.001: 10, 0.0005: 10, 0.00001: 50}
    n_star_factor: 10
    max_steps: 1000

  - name: arch_2_0.8
    model: {kind: arch, alpha0: 2, alpha1: 4/5, of: squared_return}
    deltas: [0.1, 0.05, 0.001, 0.0005, 0.00001]
    methods: [crude, state_independent, state_dependent, mixture]
    budgets:
      state_dependent: {0.001: 70, 0.0005: 70, 0.00001: paper}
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
    budgets:
      state_dependent: {0.05: 5, 0.02: 25, 0.005: 300, 0.002: 1500}
    n_star_factor: 1000
    max_steps: 100000
    paper_seconds: 3600
