# Şentürk & Müller (2008), §3: two lags of a covariate that is measured with error.
simulate:
  design: senturk_muller
  measurement_error: true
  replicates: 1000
models:
  plain: &model
    method: two_step
    response: y
    varying: 1 + x
    lagged: [x]
    window: 2
    origin: zero
  instrumented:
    <<: *model
    instrument: true
