# Writes frozen.json: what R gives for every method, on the project's own data.
# Run from the project's root, with Debian's r-cran-{aer,clubsandwich,geepack,jsonlite,lme4,metafor,mgcv,nlme}:
#   Rscript tests/reference/make_frozen.R
suppressMessages({library(geepack); library(lme4); library(nlme); library(splines)})

# test_frozen.py derives the same columns.
d <- read.csv("data/macs_cd4.csv")
d <- d[order(d$id, d$visit), ]
d <- transform(d, low = as.numeric(cd4 < 25), cells = round(cd4), total = 100, w = age / 30, start = (id %% 7) * 0.7 + 0.25)
d$each <- 1 / ave(d$visit, d$id, FUN = length)
grid <- c(0.5, 2, 4.5)
both <- c("Intercept", "precd4")

cases <- list()
freeze <- function(name, keys, ..., tolerance = 1e-6, data = "macs") {
  cases[[name]] <<- list(data = data, keys = keys, tolerance = tolerance, tables = list(...))
}
numbers <- function(model, terms, estimate = coef(model)) {
  data.frame(term = terms, estimate = unname(estimate), se = unname(sqrt(diag(as.matrix(vcov(model))))))
}
named <- function(...) data.frame(name = names(c(...)), value = unname(c(...)))
# `value(time)` has one number for each term.
along <- function(terms, value, times = grid) {
  do.call(rbind, lapply(times, function(time) data.frame(term = terms, time = time, estimate = unname(value(time)))))
}
varying <- list(response = "cd4", varying = "1 + precd4", grid = grid)

# Ordinary GEE. A fixed correlation takes the packages' different moment estimators out of the comparison.
ordinary_gee <- function(family, link, response, keys = list(), weights = rep(1, nrow(d)), offset = rep(0, nrow(d))) {
  rows <- cbind(d, y = response, prior = weights, shift = offset)
  maker <- if (family == "gamma") Gamma else get(family)
  model <- suppressWarnings(geeglm(
    y ~ visit + smoke + precd4 + offset(shift), maker(link), rows, weights = prior, id = id,
    corstr = "fixed", zcor = rep(0.4, sum(choose(table(d$id), 2))), control = geese.control(1e-12, 200)))
  common <- list(method = "gee", response = "cd4", family = family, link = link, constant = "visit + smoke + precd4",
                 correlation = "exchangeable", rho = 0.4, inference = "sandwich")
  freeze(paste("gee", family, link), modifyList(common, keys),
         coefficients = numbers(model, c("Intercept", "visit", "smoke", "precd4")))
}
ordinary_gee("gaussian", "identity", d$cd4, list(weights = "w"), d$w)
ordinary_gee("gaussian", "log", d$cd4)
for (link in c("probit", "cloglog")) ordinary_gee("binomial", link, d$low, list(response = "low"))
ordinary_gee("binomial", "logit", d$cells / 100, list(response = "cells", trials = "total", weights = "w"), 100 * d$w)
ordinary_gee("poisson", "log", d$cells, list(response = "cells", offset = "log(age)"), offset = log(d$age))
ordinary_gee("poisson", "identity", d$cells, list(response = "cells"))
for (link in c("log", "inverse", "identity")) ordinary_gee("gamma", link, d$cd4)

# Splines, by lm on splines::bs with clubSandwich's covariances.
basis <- function(time) bs(time, knots = mean(range(d$visit)), intercept = TRUE, Boundary.knots = range(d$visit))
expanded <- cbind(basis(d$visit), basis(d$visit) * d$precd4)
spline_curves <- function(estimate, covariance) {
  loadings <- diag(2) %x% basis(grid)
  data.frame(term = rep(both, each = length(grid)), time = grid, estimate = drop(loadings %*% estimate),
             se = sqrt(diag(loadings %*% as.matrix(covariance) %*% t(loadings))))
}
model <- lm(d$cd4 ~ 0 + expanded)
freeze("gee jackknife", c(varying, method = "gee", size = 5, correlation = "independence", inference = "jackknife"),
       curves = spline_curves(coef(model), clubSandwich::vcovCR(model, d$id, "CR3")),
       comparison = data.frame(loglik = c(logLik(model))))
independent <- geeglm(d$cd4 ~ 0 + expanded, id = d$id)
freeze("gee sandwich", c(varying, method = "gee", size = 5, correlation = "independence", inference = "sandwich"),
       curves = spline_curves(coef(independent), vcov(independent)))
model <- lm(d$cd4 ~ 0 + expanded, weights = d$each)
freeze("wls", c(varying, method = "wls", size = 5, inference = "sandwich"),
       curves = spline_curves(coef(model), clubSandwich::vcovCR(model, d$id, "CR0")))

# Penalised splines, by mgcv with a knot at every visit: at given penalties, and at those that REML chooses.
visits <- list(visit = sort(unique(d$visit)))
smooth <- mgcv::smoothCon(mgcv::s(visit, bs = "cr", k = length(visits$visit)), d, visits, scale.penalty = FALSE)[[1]]
columns <- cbind(smooth$X, smooth$X * d$precd4)
penalized <- function(penalties) {
  roughness <- list(diag(1:0) %x% smooth$S[[1]], diag(0:1) %x% smooth$S[[1]])
  model <- mgcv::gam(d$cd4 ~ 0 + columns, paraPen = list(columns = c(roughness, list(sp = penalties))), method = "REML")
  along(both, function(time) drop(mgcv::PredictMat(smooth, data.frame(visit = time)) %*% matrix(coef(model), ncol = 2)))
}
keys <- c(varying, method = "penalized", correlation = "independence", weighting = "measurement", origin = "zero")
freeze("penalized fixed", c(keys, penalty = list(list(Intercept = 30, precd4 = 4e5))), curves = penalized(c(30, 4e5)))
freeze("penalized reml", c(keys, select = "reml", penalty = list(list(precd4 = 4e7))), curves = penalized(c(-1, 4e7)),
       tolerance = 1e-4)

# Local smoothers, by a weighted lm at each time.
epanechnikov <- function(u) pmax(1 - u^2, 0)
local_line <- function(rows, formula, time, weights) {
  rows$gap <- rows$visit - time
  rows$weight <- weights * epanechnikov(rows$gap / 1.5)
  lm(formula, rows[rows$weight > 0, ], weights = weight)
}
kernel <- do.call(rbind, lapply(grid, function(time) {
  model <- local_line(d, cd4 ~ precd4 * gap, time, d$each)
  covariance <- clubSandwich::vcovCR(model, d$id[epanechnikov((d$visit - time) / 1.5) > 0], "CR3")
  data.frame(term = both, time = time, estimate = unname(coef(model)), se = unname(sqrt(diag(covariance))), order = c(0, 0, 1, 1))
}))
for (order in 0:1) {
  freeze(paste("kernel derivative", order), c(varying, method = "kernel", bandwidth = 1.5, derivative = order),
         curves = kernel[kernel$order == order, 1:4])
}
covariates <- cbind(1, d$precd4)
moments <- crossprod(covariates[!duplicated(d$id), ]) / length(unique(d$id))
products <- cbind(d, product = d$cd4 * covariates %*% solve(moments))
freeze("componentwise", c(varying, method = "componentwise", bandwidth = 1.5),
       curves = along(both, function(time) coef(local_line(products, cbind(product.1, product.2) ~ gap, time, d$each))[1, ]))

# Two steps, on each man's mean in each year.
years <- aggregate(cbind(cd4, precd4, smoke, cells) ~ id + year, transform(d, year = floor(visit)), mean)
raw <- along(both, function(time) coef(lm(cd4 ~ precd4, years[years$year == time - 0.5, ])), 0:5 + 0.5)
smoothed <- function(raw) {
  terms <- unique(raw$term)
  along(terms, function(time) sapply(terms, function(term) {
    own <- raw[raw$term == term, ]
    coef(local_line(transform(own, visit = time), estimate ~ gap, time, c(table(years$year))))[1]
  }))
}
freeze("two_step", c(varying, method = "two_step", bin = 1, bandwidth = 1.5), raw = raw, curves = smoothed(raw))
earlier <- function(lag) years$cells[match(paste(years$id, years$year - lag), paste(years$id, years$year))]
lagged <- cbind(years, last = earlier(1), before = earlier(2))
freeze("two_step instrumented",
       list(method = "two_step", response = "cd4", varying = "1 + cells", lagged = "cells", window = 1, instrument = TRUE,
            bin = 1, bandwidth = 3),
       raw = along(c("Intercept", "cells[lag1]"),
                   function(time) coef(AER::ivreg(cd4 ~ last | before, data = lagged[lagged$year == time - 0.5, ])), 2:4 + 0.5))

# With the cloglog link, the rank equations are those of a logistic regression on all pairs.
ranks <- along(c("smoke", "precd4"), function(time) {
  own <- years[years$year == time - 0.5, ]
  pairs <- combn(nrow(own), 2)
  gaps <- own[pairs[1, ], ] - own[pairs[2, ], ]
  coef(glm((sign(round(cd4, 9)) + 1) / 2 ~ 0 + smoke + precd4, quasibinomial, gaps, epsilon = 1e-12))
}, 0:5 + 0.5)
freeze("transformation", modifyList(varying, list(method = "transformation", varying = "smoke + precd4", link = "cloglog",
                                                  bin = 1, bandwidth = 1.5)), raw = ranks, curves = smoothed(ranks))

# Mixed models, by lme4 and nlme.
exact <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
likelihood <- function(model) data.frame(loglik = c(logLik(model)))
for (estimator in c("reml", "ml")) {
  model <- lmer(cd4 ~ 0 + expanded + (visit | id), d, REML = estimator == "reml", control = exact)
  spread <- VarCorr(model)$id
  freeze(paste("mixed", estimator), c(varying, method = "mixed", size = 5, random = "1 + visit", estimator = estimator,
                                      inference = "model"), tolerance = 1e-4,
         curves = spline_curves(fixef(model), vcov(model)), comparison = likelihood(model),
         parameters = named(`var[Intercept]` = spread[1, 1], `cov[Intercept,visit]` = spread[1, 2],
                            `var[visit]` = spread[2, 2], `var[residual]` = sigma(model)^2))
}
once <- d[!duplicated(d[c("id", "visit")]), ]
model <- lme(cd4 ~ visit + precd4, once, ~ 1 | id, corGaus(c(2, 0.3), ~ visit | id, nugget = TRUE), control = list(opt = "optim", msTol = 1e-12))
freeze("mixed serial", list(method = "mixed", response = "cd4", constant = "visit + precd4", serial = "gaussian", inference = "model"),
       data = "macs without repeats", tolerance = 1e-3,
       coefficients = numbers(model, c("Intercept", "visit", "precd4"), fixef(model)), comparison = likelihood(model))

trial <- read.csv("data/depression_trial.csv")
trial <- transform(trial, week = as.numeric(sub("Week ", "", visit)), treated = as.numeric(arm != "placebo"))
trial$wave <- as.integer(factor(trial$week))
model <- gls(score ~ 0 + factor(week) + factor(week):treated + baseline, trial, corSymm(form = ~ wave | patient),
             varIdent(form = ~ 1 | wave), control = list(tolerance = 1e-10, msTol = 1e-12))
found <- numbers(model, c(rep("Intercept", 5), "baseline", rep("treated", 5)))
freeze("mmrm", list(method = "mmrm", response = "score", varying = "1 + treated", constant = "baseline", inference = "model"),
       data = "depression", tolerance = 1e-3, curves = cbind(found[-6, ], time = c(1, 2, 4, 6, 8)),
       coefficients = found[6, ], comparison = likelihood(model))

# The starts are made up from the ids.
d$after <- as.numeric(d$visit >= d$start)
d$since <- d$after * (d$visit - pmax(d$start, ave(d$visit, d$id, FUN = min)))
model <- lmer(cd4 ~ visit + after + since + (after | id), d, control = exact)
freeze("change_point", list(method = "change_point", response = "cd4", start = "start", variant = "naive", random = "1 + after",
                            inference = "model"), tolerance = 1e-4,
       coefficients = numbers(model, c("Intercept", "time", "after", "since"), fixef(model)), comparison = likelihood(model))

model <- lme(cd4 ~ visit + after + since, d[!duplicated(d[c("id", "visit")]), ], ~ 1 | id, corExp(form = ~ visit, nugget = TRUE))
freeze("change_point serial", list(method = "change_point", response = "cd4", start = "start", variant = "naive", random = "1",
                                   serial = "exponential", inference = "model"), data = "macs without repeats", tolerance = 2e-3,
       coefficients = numbers(model, c("Intercept", "time", "after", "since"), fixef(model)), comparison = likelihood(model))

# The adjusted Nadaraya-Watson estimator, with its multiplier by uniroot.
adjusted <- function(time) {
  near <- d[abs(d$visit - time) < 0.95, ]
  closeness <- 1 - ((near$visit - time) / 0.95)^2
  moments <- (near$visit - time) * closeness
  multiplier <- uniroot(function(m) sum(near$each * moments / (1 + m * moments)), -0.999999 / rev(range(moments)), tol = 1e-13)$root
  weights <- proportions(near$each * closeness / (1 + multiplier * moments))
  ranks <- order(near$cd4)
  c(sum(weights[near$cd4 > 20]), near$cd4[ranks][which(cumsum(weights[ranks]) >= 0.25)[1]])
}
freeze("distribution", list(method = "distribution", response = "cd4", bandwidth = 0.95, above = 20, quantiles = 0.25, grid = grid),
       curves = along(c("All: P(cd4 > 20)", "All: quantile 0.25"), adjusted))

# Proportions, by metafor and lme4.
trials <- read.csv("data/decontamination_trials.csv")
treated <- trials[trials$treated == 1, ]
control <- trials[trials$treated == 0, ]
for (estimator in c("rigls", "igls")) {
  keys <- list(method = "proportions", response = "infected", trials = "total", constant = "1", estimator = estimator,
               inference = "model")
  model <- metafor::rma(measure = "PLO", xi = infected, ni = total, data = control,
                        method = if (estimator == "rigls") "REML" else "ML", control = list(threshold = 1e-10))
  freeze(paste("proportions", estimator), keys, data = "control arms", tolerance = 1e-4,
         coefficients = numbers(model, "Intercept"), parameters = named(`var[Intercept]` = model$tau2))
}
model <- metafor::rma(measure = "OR", ai = treated$infected, n1i = treated$total, ci = control$infected, n2i = control$total,
                      control = list(threshold = 1e-10))
freeze("proportions odds ratio",
       modifyList(keys, list(constant = "0 + C(trial) + treated", random = "0 + treated", estimator = "rigls")),
       data = "trials", tolerance = 1e-4,
       coefficients = numbers(model, "treated"), parameters = named(`var[treated]` = model$tau2))

limits <- confint(model, type = "PL", control = list(tol = 1e-10))$random
freeze("proportions variance interval",
       modifyList(keys, list(constant = "0 + C(trial) + treated", random = "0 + treated", estimator = "rigls", variance_interval = TRUE)),
       data = "trials", tolerance = 1e-3, parameters = data.frame(name = "var[treated]", lower = limits[1, 2], upper = limits[1, 3]))

keys <- list(method = "proportions", response = "infected", trials = "total", estimator = "quadrature", inference = "model")
tight <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9, maxfun = 1e6), tolPwrss = 1e-12)
model <- glmer(cbind(infected, total - infected) ~ 0 + factor(trial) + treated + (0 + treated | trial), trials, binomial, tight, nAGQ = 25)
freeze("proportions quadrature", c(keys, constant = "0 + C(trial) + treated", random = "0 + treated"), data = "trials", tolerance = 1e-3,
       coefficients = tail(numbers(model, "treated", fixef(model)), 1), parameters = named(`var[treated]` = VarCorr(model)$trial[1]))
model <- glmer(cbind(infected, total - infected) ~ treated + (1 | trial), trials, binomial, tight, nAGQ = 25)
limits <- confint(model, "theta_", quiet = TRUE, devtol = 1e-6)^2
freeze("proportions quadrature, random levels", c(keys, constant = "1 + treated", variance_interval = TRUE), data = "trials",
       tolerance = 2e-3, coefficients = numbers(model, c("Intercept", "treated"), fixef(model)),
       parameters = data.frame(name = "var[Intercept]", value = VarCorr(model)$trial[1], lower = limits[1], upper = limits[2]))

jsonlite::write_json(cases, "tests/reference/frozen.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
