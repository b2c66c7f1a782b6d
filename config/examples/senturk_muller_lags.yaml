# Şentürk & Müller (2008), §2.4 and §3: which of three lags does backward deletion remove? The truth has two.
simulate:
  design: senturk_muller
  replicates: 200
models:
  plain: &model
    method: two_step
    response: y
    varying: 1 + x
    lagged: [x]
    window: auto
    bandwidth: 0.2
  instrumented:
    <<: *model
    instrument: true
