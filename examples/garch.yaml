# Daily stock returns, as fractions: GJR-GARCH with Student noise.
kind: garch
omega: 2e-6
alpha: 0.03
gamma: 0.1
beta: 0.9
noise: {law: t, df: 8}
of: loss
