# An endowment spends 1 a year, give or take, for ever.
kind: ruin
log_returns: {law: norm, loc: 0.045, scale: 0.12}
outflow: {law: norm, loc: 1, scale: 0.5}
