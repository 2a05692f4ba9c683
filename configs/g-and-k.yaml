# The usual test of ABC methods: a law given by its quantile function, under very wide priors.
seed: 1
model: models/g_and_k.py
data:
  truth: {a: 3, b: 1, g: 2, k: 0.5}
  n: 1000
priors:
  a: {dist: uniform, low: 0, high: 10}
  b: {dist: uniform, low: 0, high: 10}
  g: {dist: uniform, low: 0, high: 10}
  k: {dist: uniform, low: 0, high: 10}
