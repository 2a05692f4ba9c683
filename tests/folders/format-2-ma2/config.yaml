name: ma2
seed: 1
model: {file: ma2.py, batched: false}
data:
  truth: {first: 0.6, second: 0.2}
  n: 100
priors:
  first: {dist: uniform, low: -1.0, high: 1.0}
  second: {dist: uniform, low: 0.0, high: 0.9}
algorithm: {name: auto, simulations: 3000, pilots: 30}
