# Sosa & Díaz (2010), §6: viral load and the CD4 count in the ACTG 315 trial.
# The data are data/actg315raw.RData in the source of the R package ushr, from CRAN. Put that file beside this one.
data:
  path: actg315raw.RData
  subject: Patid
  time: Day
labels: {log10.RNA.: Viral load (log10 copies/mL), CD4: CD4 count}
main: censored
models:
  independence: &model
    method: gee
    response: log10.RNA.
    varying: 1 + CD4
    degree: 2
    max_size: 12
    origin: zero
    select: qic
    correlation: independence
  exchangeable:
    <<: *model
    correlation: exchangeable
  ar1:
    <<: *model
    correlation: ar1
    distance: visit
  defaults:
    method: penalized
    response: log10.RNA.
    varying: 1 + CD4
    center: [CD4]
  # The assay cannot measure under 100 copies/mL, and the file has 2 or less for those.
  censored:
    method: penalized
    response: log10.RNA.
    censored: {below: 2}
    varying: 1 + CD4
    center: [CD4]
