# The same, for as long as someone aged 65 lives. The life table is made up.
kind: ruin
log_returns: {law: norm, loc: 0.045, scale: 0.12}
outflow: 1
horizon: {life_table: life.csv, column: qx, age: 65}
