name: nests
seed: 1
model: {file: nests.py, batched: false}
data:
  column: [april, june]
  transform: none
  inputs: [area]
  file: observed.csv
priors:
  early: {dist: integer, low: 1, high: 10}
  late: {dist: uniform, low: 0.0, high: 20.0}
algorithm: {name: auto, simulations: 2000, pilots: 30}
