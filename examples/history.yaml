# Thirty years of spending, with returns resampled from 100 made-up years.
kind: ruin
returns: {file: history.csv, column: return}
outflow: 1
horizon: 30
