# Two columns, a known input, and a few missing counts.
seed: 1
model: {file: models/two_species.py, batched: true}
data:
  file: data/two_species.csv
  column: [voles, mice]
  inputs: [rain]
  truth: {growth: 0.6, rivalry: 0.5}  # the file was simulated; this is only shown in the report
priors:
  growth: {dist: uniform, low: 0, high: 2}
  rivalry: {dist: uniform, low: 0, high: 1.5}
