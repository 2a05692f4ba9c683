# Daily cases, with none counted at weekends. The gaps keep their place, so day 8 is still day 8.
seed: 1
model: {file: models/epidemic.py, batched: true}
data:
  file: data/epidemic.csv
  truth: {contact: 0.35, recovery: 0.15}  # the file was simulated; this is only shown in the report
priors:
  contact: {dist: uniform, low: 0, high: 1}
  recovery: {dist: uniform, low: 0, high: 0.5}
