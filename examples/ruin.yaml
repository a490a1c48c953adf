# A retiree spends 1 a year for 30 years, from capital that earns real returns.
kind: ruin
log_returns: {law: norm, loc: 0.045, scale: 0.12}
outflow: 1
horizon: 30
