# How the CD4 level before infection bears on the whole distribution of CD4. The second model assumes no form, as a check.
data:
  path: ../../data/macs_cd4.csv
  subject: id
  time: visit
labels: {visit: Years since infection, cd4: CD4 (%), precd4: CD4 before infection (%)}
bootstrap: 200
models:
  ranks:
    method: transformation
    response: cd4
    varying: precd4
    bin: 0.5
    predict:
      Usual level before infection: {precd4: 43}
    above: 20
    quantiles: [0.1, 0.5, 0.9]
  centiles:
    method: distribution
    response: cd4
    varying: precd4
    predict:
      Usual level before infection: {precd4: 43}
    above: 20
