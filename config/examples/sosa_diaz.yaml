# Sosa & Díaz (2010), Table 1: least squares with AIC against GEE with QIC, in six scenarios of 25 subjects.
simulate:
  design: sosa_diaz
  replicates: 200
  baseline: gee
grid: 20
models:
  gee:
    method: gee
    response: y
    varying: 1 + x
    degree: 2
    max_size: 7
    origin: zero
    select: qic
  wls:
    method: wls
    response: y
    varying: 1 + x
    degree: 2
    max_size: 7
    origin: zero
    select: aic
