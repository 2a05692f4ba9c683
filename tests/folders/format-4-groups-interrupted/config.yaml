name: groups
seed: 1
model: {file: exact.py, batched: false}
data: {column: x, transform: none, order: oldest-first, by: site, file: observed.csv}
priors:
  mu: {dist: uniform, low: -10.0, high: 10.0}
algorithm: {name: likelihood, chains: 4, draws: 300, thin: 1, proposal: mixed}
