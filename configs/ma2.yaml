# A model of your own: a Python function, and a prior for each of its parameters.
seed: 1
model: models/ma2.py
data:
  truth: {first: 0.6, second: 0.2}  # or file: your.csv
  n: 500
priors:
  first: {dist: uniform, low: -1, high: 1}
  second: {dist: uniform, low: 0, high: 0.9}
