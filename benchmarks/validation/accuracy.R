# mgcv::bam with a random intercept, on each replicate: its four curves at the rows' own times, as JSON.
suppressMessages({library(mgcv); library(jsonlite)})

curves <- lapply(split(read.csv("replicates.csv"), ~replicate), function(rows) {
  rows$id <- factor(rows$id)
  fit <- bam(y ~ s(t) + s(t, by = group) + s(t, by = z) + s(t, by = x) + s(id, bs = "re"), data = rows)
  terms <- predict(fit, transform(rows, group = 1, z = 1, x = 1), type = "terms")
  unname(cbind(terms[, 1] + coef(fit)[[1]], terms[, 2:4]))
})
cat(toJSON(unname(curves), digits = 8))
