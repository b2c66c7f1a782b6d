# How smoking and the CD4 level before infection bear on the whole distribution of CD4, not only its mean.
data:
  path: ../../data/macs_cd4.csv
  subject: id
  time: visit
labels: {visit: Years since infection, cd4: CD4 (%), smoke: Smoking, precd4: CD4 before infection (%)}
bootstrap: 200
models:
  ranks:
    method: transformation
    response: cd4
    varying: smoke + precd4
    bin: 0.5
    predict:
      Non-smoker: {smoke: 0, precd4: 43}
    above: 20
    quantiles: [0.1, 0.5, 0.9]
