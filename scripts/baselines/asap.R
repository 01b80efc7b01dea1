# Fits the ASAP members of one JSON file with TMB and nlminb, and writes objectives and times.
# Usage: Rscript asap.R LIBRARY JOBS.json OUT.json

arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(TMB))
dyn.load(dynlib(arguments[1]))

seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
shaped <- function(x) {
  values <- as.numeric(unlist(x$values))
  if (length(x$shape) > 1) array(values, unlist(x$shape)) else values
}

fit <- function(job) {
  map <- lapply(job$map, function(slots) factor(replace(unlist(slots), unlist(slots) < 0, NA)))
  data <- lapply(job$data, shaped)
  parameters <- lapply(job$parameters, shaped)
  taping <- seconds(model <- MakeADFun(data, parameters, map, DLL = "asap", silent = TRUE))
  of_free <- function(values) unlist(values)[1 + as.integer(unlist(lapply(
    map[unique(names(model$par))], levels
  )))]
  lower <- of_free(job$lower)
  upper <- of_free(job$upper)
  fitting <- seconds({
    optimum <- nlminb(
      model$par, model$fn, model$gr, if (job$newton) model$he, lower = lower, upper = upper,
      control = list(iter.max = 5000, eval.max = 10000)
    )
  })
  # As in Shoal, a parameter on its bound is taken as known.
  curvature <- seconds({
    hessian <- model$he(optimum$par)
    diag(hessian)[pmin(optimum$par - lower, upper - optimum$par) < 1e-8] <- 1e10
  })
  errors <- seconds(report <- sdreport(model, optimum$par, hessian, getReportCovariance = FALSE))
  list(
    objective = optimum$objective,
    converged = report$pdHess,
    evaluations = optimum$evaluations[["gradient"]],
    last_ssb_se = tail(report$sd, 1),
    taping = taping, fitting = fitting, curvature = curvature, errors = errors
  )
}

jobs <- jsonlite::read_json(arguments[2])
invisible(fit(jobs[[1]]))  # lets R load and byte-compile before the timed fits
jsonlite::write_json(lapply(jobs, fit), arguments[3], auto_unbox = TRUE, digits = NA)
