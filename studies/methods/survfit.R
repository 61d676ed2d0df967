library(survival)

# The reliability is the chance that the first running time exceeds t. Every running time has that
# law, so the Kaplan-Meier curve of them all estimates it.
kaplan_meier <- function(data, target) {
  running <- data[data$from == "running", ]
  fit <- survfit(Surv(stop - start, !is.na(to)) ~ 1, running, conf.int = target$level)
  at <- summary(fit, times = target$times, extend = TRUE)
  list(estimate = at$surv, std_error = at$std.err, lower = at$lower, upper = at$upper)
}
