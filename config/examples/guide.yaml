# Osorio's lecture on GEE: who is bothered by incontinence, among patients of 38 practices (Preisser & Qaqish 1999)?
# The data are data/GUIDE.rda in the source of the R package glmtoolbox, from CRAN. Put that file beside this one.
data:
  path: GUIDE.rda
  subject: practice
  reference: {gender: Male}
  derive:
    severity: severe.astype("float")
labels: {bothered: Bothered by incontinence, gender: Sex, age: Age (decades over 76), dayacc: Accidents a day, severity: Severity (1 to 4), toilet: Toilet visits a day}
models:
  exchangeable:
    method: gee
    response: bothered
    constant: gender + age + dayacc + severity + toilet
    family: binomial
    correlation: exchangeable
    inference: sandwich
