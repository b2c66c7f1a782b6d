# Castells, Ojeda & Montero (2010), Table 2: does selective decontamination lower the odds of infection in 22 trials?
data:
  path: ../../data/decontamination_trials.csv
  subject: trial
labels: {infected: Respiratory infection, treated: Decontamination}
bootstrap: 500
models:
  restricted: &model
    method: proportions
    response: infected
    trials: total
    constant: 0 + C(trial) + treated
    random: 0 + treated
    variance_interval: true
    resample: parametric
  exact:
    <<: *model
    estimator: quadrature
    bootstrap: 0
  as_published:
    <<: *model
    variance_interval: false
    level1: inverse_n
    estimator: igls
    bootstrap: 0
