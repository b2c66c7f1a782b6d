# The MACS data by least squares in each half year, then smoothing; and with the last visit's CD4 as a covariate.
data:
  path: ../../data/macs_cd4.csv
  subject: id
  time: visit
  derive: {earlier: cd4}
labels: {visit: Years since infection, cd4: CD4 (%), smoke: Smoking, precd4: CD4 before infection (%), earlier: Earlier CD4 (%)}
models:
  two_step:
    method: two_step
    response: cd4
    varying: 1 + smoke + precd4
    center: [precd4]
    bin: 0.5
    raw_covariance: true
    predict:
      Non-smokers: {smoke: 0}
      Smokers: {smoke: 1}
  lagged: &lagged
    method: two_step
    response: cd4
    varying: 1 + earlier
    lagged: [earlier]
    bin: 0.5
  instrumented:
    <<: *lagged
    window: 1
    instrument: true
