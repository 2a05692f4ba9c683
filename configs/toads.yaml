# ABC for a stable law where no likelihood exists: 40 toads over 40 days, day by day.
seed: 1
model: models/toads.py
data:
  truth: {alpha: 1.7, gamma: 34, back: 0.6}
  n: 1600
priors:
  alpha: {dist: uniform, low: 1, high: 2}
  gamma: {dist: uniform, low: 0, high: 100}
  back: {dist: uniform, low: 0, high: 0.9}
