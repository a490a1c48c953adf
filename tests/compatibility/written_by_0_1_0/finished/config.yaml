budget: 0.02
shards: 2
figures: {formats: [pdf]}
brownian: {samples: 100}
experiments:
  - name: arch_1_0.75
    model: {kind: arch, alpha0: 1, alpha1: 3/4, of: squared_return}
    deltas: [0.1]
    methods: [crude, state_independent, state_dependent, mixture, solver]
    n_star_factor: 10
    max_steps: 1000
    coverage: {delta: 0.1, seeds: 10, samples: [100], methods: [crude]}
    truncation: {delta: 0.1, n_star: [1, 4], samples: 1000}
  - name: My fund
    model: ruin-history.yaml
    deltas: [0.5]
    methods: [auto]
