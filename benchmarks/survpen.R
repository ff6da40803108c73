# Fits one model with survPen, for smooth_speed.py. Arguments: a CSV file of patients, a formula.
suppressMessages(library(survPen))
given <- commandArgs(trailingOnly = TRUE)
patients <- read.csv(given[1])
spent <- system.time(
  fit <- survPen(as.formula(given[2]), data = patients, t1 = t, event = dead, expected = rate)
)
at <- data.frame(t = 5, age = c(45, 65, 85), female = 1, year = 1985)
cat(sprintf(
  '{"seconds": %f, "edf": %f, "survival": [%s], "version": "%s"}\n',
  spent[["user.self"]] + spent[["sys.self"]], sum(fit$edf),
  paste(predict(fit, at)$surv, collapse = ", "), packageVersion("survPen")
))
