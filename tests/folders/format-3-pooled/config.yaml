name: pooled
seed: 1
model: {file: square.py, batched: false}
data: {column: x, transform: none, file: observed.csv}
priors:
  root: {dist: uniform, low: -2.0, high: 3.0}
algorithm: {name: auto, simulations: 1500, pilots: 30}
