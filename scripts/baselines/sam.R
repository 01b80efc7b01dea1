# Fits the members of one JSON file with TMB and nlminb, and writes objectives and times.
# A member with a `base` is fitted again, in coordinates that the base fit's Hessian makes round.
# Usage: Rscript sam.R LIBRARY JOBS.json OUT.json

arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(TMB))
dyn.load(dynlib(arguments[1]))

seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
shaped <- function(x) if (is.list(x)) array(as.numeric(unlist(x$values)), unlist(x$shape)) else x
limits <- list(iter.max = 1000, eval.max = 2000)

taped <- function(job) {
  map <- lapply(job$map, function(slots) factor(replace(unlist(slots), unlist(slots) < 0, NA)))
  MakeADFun(
    lapply(job$data, shaped), lapply(job$parameters, shaped), map,
    random = c("log_n", "log_f"), DLL = "sam", silent = TRUE
  )
}

# The base fit has found its Hessian already, so that is not timed.
from_base_curvature <- function(job) {
  base <- taped(job$base)
  invisible(base$fn(base$par))
  parts <- eigen(optimHess(base$par, base$fn, base$gr), symmetric = TRUE)
  basis <- parts$vectors %*% diag(1 / sqrt(pmax(parts$values, 1)), length(parts$values))
  model <- taped(job)
  at <- function(z) model$par + drop(basis %*% z)
  fitting <- seconds({
    optimum <- nlminb(
      0 * model$par, function(z) model$fn(at(z)), function(z) drop(model$gr(at(z)) %*% basis),
      control = limits
    )
  })
  list(objective = optimum$objective, fitting = fitting)
}

fit <- function(job) {
  taping <- seconds(model <- taped(job))
  fitting <- seconds(optimum <- nlminb(model$par, model$fn, model$gr, control = limits))
  curvature <- seconds(hessian <- optimHess(optimum$par, model$fn, model$gr))
  errors <- seconds(report <- sdreport(model, optimum$par, hessian))
  list(
    objective = optimum$objective,
    converged = optimum$convergence == 0 && report$pdHess,
    evaluations = optimum$evaluations[["gradient"]],
    last_ssb_se = tail(report$sd, 1),
    taping = taping, fitting = fitting, curvature = curvature, errors = errors,
    from_base_curvature = if (!is.null(job$base)) from_base_curvature(job)
  )
}

jobs <- jsonlite::read_json(arguments[2])
# Lets R load and byte-compile before the timed fits.
if (length(jobs) > 1) invisible(fit(jobs[[1]][c("data", "parameters", "map")]))
jsonlite::write_json(lapply(jobs, fit), arguments[3], auto_unbox = TRUE, digits = NA)
