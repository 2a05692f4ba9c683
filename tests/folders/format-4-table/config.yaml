name: table
seed: 1
model:
  simulations: /home/user/study/table.csv
  parameters: [a]
  summaries: [x]
data: {transform: none, file: observed.csv}
priors:
  a:
    dist: quantiles
    values: [-4.057000007392, -2.6388425706575, -1.912346881285741, -1.092000002464, -0.3729592737539545,
      0.37700000082133334, 1.1300000024639998, 1.8410406356438886, 2.549842570657499, 3.335000007392]
    reach: 3.4
distance: scaled
kernel: uniform
algorithm: {name: rejection, samples: 300, pilot: true}
adjust: linear
