# A hierarchy: the eight schools of Rubin (1981). Each has an estimated effect of coaching, and its standard error.
seed: 1
model: {file: models/schools.py, batched: true}
data: {file: data/schools.csv, column: estimate, inputs: [error], by: school}
priors:
  effect:
    dist: normal
    mean: {dist: normal, mean: 0, sd: 5}
    sd: {dist: half-cauchy, scale: 5}
