# The loss on the tenth day from now, when tomorrow's volatility is 3%.
kind: garch
omega: 2e-6
alpha: 0.03
gamma: 0.1
beta: 0.9
noise: {law: t, df: 8}
of: loss
horizon: 10
next_variance: 9e-4
