# Wu, Tian, Yu & Wu, §3.11: a local constant fit of CD4 after HIV infection, with conservative Bonferroni bands.
# The data are data/BMACS.RData in the source of the R package npmlda, from CRAN. Put that file beside this one.
data:
  path: BMACS.RData
  subject: ID
  time: Time
labels: {Time: Years since infection, CD4: CD4 (%), Smoke: Smoking, preCD4: CD4 before infection (%)}
main: defaults
models:
  as_published:
    method: kernel
    response: CD4
    varying: 1 + Smoke + preCD4
    center: [preCD4]
    degree: 0
    weighting: measurement
    inference: asymptotic
    conservative: true
    band: bonferroni
    bridge: {derivative: 1, bound: 3, intervals: 138}
  defaults:
    method: kernel
    response: CD4
    varying: 1 + Smoke + preCD4
    center: [preCD4]
    predict:
      Non-smokers: {Smoke: 0}
      Smokers: {Smoke: 1}
