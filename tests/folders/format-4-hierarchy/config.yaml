name: hierarchy
seed: 1
model: {file: exact.py, batched: false}
data: {column: x, transform: none, order: oldest-first, by: site, file: observed.csv}
priors:
  mu:
    dist: normal
    mean: {dist: uniform, low: -5.0, high: 5.0}
    sd: 2
algorithm: {name: auto}
