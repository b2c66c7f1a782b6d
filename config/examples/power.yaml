# Would a two-arm trial with five visits and some dropout show that a treatment's effect grows?
simulate:
  subjects: [60, 150]
  replicates: 200
  visits: {at: [0, 3, 6, 9, 12]}
  dropout: 0.3
  covariates:
    treated: {distribution: binary}
  curves:
    Intercept: 50 - 0.3 * t
    treated: 4 * (1 - exp(-t / 4))
  errors: {intercept: 6, serial: 4, decay: 0.2, noise: 3}
grid: 25
models:
  spline:
    method: gee
    response: y
    varying: 1 + treated
