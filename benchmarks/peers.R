# Time one job of rstpm2 or relsurv on the files that speed.py wrote, and print it as JSON.
# Arguments: the folder and the job.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[2]
read <- function(name) read.csv(file.path(arguments[1], name))
patients <- read("patients.csv")

timed <- function(work) {
  seconds <- system.time(result <- work())[["elapsed"]]
  list(seconds = seconds, result = result)
}

model <- function() {
  knots <- read("knots.csv")
  spline <- function(name) {
    own <- log(knots$years[knots$spline == name])
    ends <- c(1, length(own))
    bquote(nsx(log(t), knots = .(own[-ends]), Boundary.knots = .(own[ends])))
  }
  smooth <- as.formula(bquote(~ .(spline("baseline")) + (age1 + age2 + age3):.(spline("tvc"))))
  stpm2(Surv(t, dead) ~ age1 + age2 + age3 + factor(sex), data = patients,
        smooth.formula = smooth, bhazard = patients$rate)
}

# rstpm2 penalises a negative excess hazard, and so stops short of the maximum on these data.
# To compare answers, finish the climb on its own design matrices. This is not timed.
finished <- function(fit) {
  dead <- patients$dead == 1
  at_death <- fit@x[dead, ]
  slopes <- fit@xd[dead, ]
  parts <- function(b) {
    cumulative <- exp(drop(fit@x %*% b))
    excess <- cumulative[dead] * drop(slopes %*% b)
    list(cumulative = cumulative, excess = excess, total = excess + patients$rate[dead])
  }
  llf <- function(b) with(parts(b), if (min(total) > 0) sum(log(total)) - sum(cumulative) else -Inf)
  gradient <- function(b) with(parts(b), drop(
    (excess / total) %*% at_death + (cumulative[dead] / total) %*% slopes - cumulative %*% fit@x
  ))
  top <- optim(coef(fit), llf, gradient, method = "BFGS",
               control = list(fnscale = -1, maxit = 2000, reltol = 1e-14))
  message(sprintf("rstpm2 stopped %.1f short in log-likelihood", top$value - llf(coef(fit))))
  fit@coef <- fit@fullcoef <- top$par
  fit@min <- -top$value
  fit
}

if (job %in% c("fit", "meansurv")) {
  suppressMessages(library(rstpm2))
} else {
  suppressMessages(library(relsurv))
  rates <- read("rates.csv")
  of_sex <- function(sex) with(rates[rates$sex == sex, ], tapply(exp(-rate), list(age, year), mean))
  table <- transrate(of_sex(1), of_sex(2), yearlim = range(rates$year), int.length = 1)
  patients <- transform(patients, dx = as.Date(dx), age = age * 365.241, days = t * 365.241)
}

# The peers' curves are steps: give the last one before each of these times.
steps <- function(times, values) {
  last <- findInterval(c(1, 5, 9.9) * 365.241, times)
  list(times = times[last] / 365.241, values = values[last])
}

if (job == "fit") {
  run <- timed(model)
  answer <- list(times = numeric(), values = -finished(run$result)@min)
} else if (job == "meansurv") {
  fit <- finished(model())
  run <- timed(function() {
    predict(fit, newdata = patients, type = "meansurv", grid = TRUE, seqLength = 50,
            se.fit = TRUE, full = TRUE)
  })
  answer <- list(times = run$result$t, values = run$result$Estimate)
} else if (job == "pohar_perme") {
  run <- timed(function() {
    rs.surv(Surv(days, dead) ~ 1, patients, table, rmap = list(age = age, sex = sex, year = dx))
  })
  answer <- steps(run$result$time, run$result$surv)
} else {
  run <- timed(function() {
    cmp.rel(Surv(days, dead) ~ 1, patients, table, rmap = list(age = age, sex = sex, year = dx))
  })
  answer <- steps(run$result[[1]]$time, run$result[[1]]$est)
}

status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
peak <- 1024 * as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE)))
array <- function(numbers) sprintf("[%s]", paste(sprintf("%.15g", numbers), collapse = ", "))
cat(sprintf('\n{"seconds": %f, "bytes": %s, "times": %s, "values": %s}\n', run$seconds,
            if (length(peak)) sprintf("%.0f", peak) else "NaN", array(answer$times),
            array(answer$values)))
