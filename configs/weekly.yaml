# A vector parameter: a rate for each of twelve weeks, as a random walk of independent steps.
seed: 1
model: models/weekly.py
data:
  truth: {level: 3.5, steps: [0.2, 0.3, 0.1, 0.2, 0, -0.1, -0.3, -0.2, -0.2, 0.1, 0]}  # or file: your.csv
  n: 12
priors:
  level: {dist: normal, mean: 3, sd: 1}
  steps: {dist: normal, mean: 0, sd: 0.2, size: 11}
