# The seconds for each response in a loop of bam and in one of lmer, as JSON.
suppressMessages({library(mgcv); library(lme4); library(splines); library(jsonlite)})

panel <- within(read.csv("panel.csv"), id <- factor(id))
responses <- grep("^g", names(panel), value = TRUE)
each <- function(fit) {
  system.time(for (name in responses) fit(transform(panel[c("id", "t", "arm")], y = panel[[name]])))[["elapsed"]] / length(responses)
}

cat(toJSON(digits = NA, auto_unbox = TRUE, list(
  bam = each(function(rows) bam(y ~ s(t, k = 8) + s(t, by = arm, k = 8) + s(id, bs = "re"), data = rows)),
  lmer = each(function(rows) lmer(y ~ ns(t, 4) * arm + (1 | id), rows))
)))
