# Writes frozen.json: geepack's fits to the shipped MACS data, for families, links and weights.
# Run from the project's root, with Debian's r-cran-geepack and r-cran-jsonlite:
#   Rscript tests/reference/make_frozen.R
library(geepack)
d <- read.csv("data/macs_cd4.csv")
d <- d[order(d$id, d$visit), ]
d$low <- as.numeric(d$cd4 < 25); d$cells <- round(d$cd4); d$total <- 100; d$share <- d$cells / 100; d$w <- d$age / 30

# A fixed correlation takes the packages' different moment estimators out of the comparison.
pairs <- sum(choose(table(d$id), 2))
one <- function(family, link, response, keys = list(), weights = rep(1, nrow(d)), offset = rep(0, nrow(d))) {
  d$y <- d[[response]]; d$prior <- weights; d$shift <- offset
  maker <- if (family == "gamma") Gamma else get(family)
  m <- suppressWarnings(geeglm(y ~ visit + smoke + precd4 + offset(shift), maker(link), d, weights = prior, id = id,
                               corstr = "fixed", zcor = rep(0.4, pairs), control = geese.control(1e-12, 200)))
  list(keys = modifyList(list(family = family, link = link, response = response), keys),
       estimate = unname(coef(m)), se = unname(sqrt(diag(vcov(m)))))
}
cases <- list(
  one("gaussian", "identity", "cd4", list(weights = "w"), d$w),
  one("gaussian", "log", "cd4"),
  one("binomial", "probit", "low"),
  one("binomial", "cloglog", "low"),
  one("binomial", "logit", "share", list(response = "cells", trials = "total", weights = "w"), d$total * d$w),
  one("poisson", "log", "cells", list(offset = "log(age)"), offset = log(d$age)),
  one("poisson", "identity", "cells"),
  one("gamma", "log", "cd4"),
  one("gamma", "inverse", "cd4"),
  one("gamma", "identity", "cd4")
)
jsonlite::write_json(cases, "tests/reference/frozen.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
