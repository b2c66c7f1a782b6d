# Do smoking and the CD4 level before infection bear on the loss of CD4 cells after HIV infection?
data:
  path: ../data/macs_cd4.csv
  subject: id
  time: visit
seed: 1
bootstrap: 1000
models:
  spline:
    method: gee
    response: cd4
    varying: 1 + smoke + precd4
    constant: age
    center: [precd4, age]
  least_squares:
    method: wls
    response: cd4
    varying: 1 + smoke + precd4
    constant: age
    center: [precd4, age]
