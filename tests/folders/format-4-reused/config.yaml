name: reused
seed: 1
model: {file: mean.py, batched: true}
data: {column: x, transform: none, file: observed.csv}
priors:
  mu: {dist: uniform, low: 0.0, high: 5.0}
algorithm: {name: auto, simulations: 300, pilots: 1}
budget: {simulations: 600}
reuse: reused-simulations.npz
