name: learned
seed: 1
model: {file: memory.py, batched: false, keep: false}
data: {column: x, transform: none, file: observed.csv}
priors:
  phi: {dist: uniform, low: -0.9, high: 0.9}
algorithm: {name: auto, simulations: 1500, pilots: 3, features: learned}
