# Wu, Tian, Yu & Wu, §5.7: depression scores before and after patients start antidepressants, in ENRICHD.
# The data are data/BDIdata.RData in the source of the R package npmlda, from CRAN. Put that file beside this one.
data:
  path: BDIdata.RData
  subject: ID
  time: months
  derive:
    months: time * 12 / 365.25
    medication: med.time * 12 / 365.25  # day 10,000 stands for never, and lies after every visit
labels: {months: Months, BDI: Depression score (BDI), medication: Start of medication (months)}
bootstrap: 100
main: shared
models:
  naive: &model
    method: change_point
    response: BDI
    start: medication
    variant: naive
  varying:
    <<: *model
    variant: varying
    start_curves: true
  shared:
    <<: *model
    variant: shared
  two_stage:
    <<: *model
    variant: shared
    estimator: two_stage
  additive:
    <<: *model
    variant: additive
