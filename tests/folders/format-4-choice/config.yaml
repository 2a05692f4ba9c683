name: choice
seed: 1
model:
  simulations: /home/user/study/labels.csv
  summaries: [x]
  labels: model
data: {transform: none, file: observed.csv}
algorithm: {name: auto}
