# Time one job of rstpm2 or relsurv on the files that speed.py wrote, and print it as JSON.
# Arguments: the folder, the job, the number of repeats.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[2]
read <- function(name) read.csv(file.path(arguments[1], name))
patients <- read("patients.csv")

timed <- function(work) {
  seconds <- numeric(as.integer(arguments[3]))
  for (i in seq_along(seconds)) seconds[i] <- system.time(result <- work())[["elapsed"]]
  list(seconds = median(seconds), result = result)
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
  answer <- list(times = numeric(), values = as.numeric(logLik(run$result)))
} else if (job == "meansurv") {
  fit <- model()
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
