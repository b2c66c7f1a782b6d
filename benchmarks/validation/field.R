# mgcv::bam with a random intercept, on each replicate: the last term's curve on the grid, its SE and its p-value.
suppressMessages({library(mgcv); library(jsonlite)})

grid <- read.csv("grid.csv")
family <- if (grid$family[1] == "poisson") quasipoisson() else get(grid$family[1])()
found <- lapply(split(read.csv("replicates.csv"), ~replicate), function(rows) {
  rows$id <- factor(rows$id)
  k <- min(10, length(unique(rows$t)))
  fit <- bam(y ~ s(t, k = k) + s(t, by = term, k = k) + s(id, bs = "re"), data = rows, family = family, discrete = TRUE)
  terms <- predict(fit, data.frame(t = grid$t, term = 1, id = rows$id[1]), type = "terms", se.fit = TRUE)
  list(estimate = unname(terms$fit[, 2]), se = unname(terms$se.fit[, 2]), p = summary(fit, re.test = FALSE)$s.table[2, 4])
})
cat(toJSON(unname(found), digits = 8, auto_unbox = TRUE))
