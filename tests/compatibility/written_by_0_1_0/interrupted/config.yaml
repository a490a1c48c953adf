budget: 1
checkpoint_seconds: 0.1
figures: {formats: [pdf]}
brownian: false
experiments:
  - name: arch_1_0.75
    model: {kind: arch, alpha0: 1, alpha1: 3/4, of: squared_return}
    deltas: [0.1]
    methods: [crude, state_independent]
