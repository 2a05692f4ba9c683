# Stable shocks with long memory: a fractionally integrated series, of order d.
seed: 1
model: models/long_memory.py
data:
  truth: {alpha: 1.7, gamma: 1, d: 0.25}  # or file: your.csv
  n: 1000
priors:
  alpha: {dist: uniform, low: 1.1, high: 2}
  gamma: {dist: log-uniform, low: 0.2, high: 5}
  d: {dist: uniform, low: 0, high: 0.5}
