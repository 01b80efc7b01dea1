# Refits the data sets of a closed loop with TMB and nlminb, and writes objectives and times.
# Each is fitted twice: plainly, and in coordinates that the Hessian of the base fit makes round.
# Usage: Rscript sam_loop.R LIBRARY JOBS.json OUT.json, where sam's library lies beside LIBRARY.

arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(TMB))
dyn.load(dynlib(file.path(dirname(arguments[1]), "sam")))

seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
shaped <- function(x) if (is.list(x)) array(as.numeric(unlist(x$values)), unlist(x$shape)) else x
limits <- list(iter.max = 1000, eval.max = 2000)

taped <- function(job) {
  map <- lapply(job$map, function(slots) factor(replace(unlist(slots), unlist(slots) < 0, NA)))
  data <- lapply(job$data, shaped)
  parameters <- lapply(job$parameters, shaped)
  taping <- seconds({
    model <- MakeADFun(data, parameters, map, random = c("log_n", "log_f"), DLL = "sam", silent = TRUE)
  })
  list(model = model, taping = taping)
}

fit <- function(job, basis = NULL) {
  made <- taped(job)
  model <- made$model
  search <- list(start = model$par, objective = model$fn, gradient = model$gr)
  if (!is.null(basis)) {
    at <- function(z) model$par + drop(basis %*% z)
    search <- list(
      start = 0 * model$par,
      objective = function(z) model$fn(at(z)),
      gradient = function(z) drop(model$gr(at(z)) %*% basis)
    )
  }
  fitting <- seconds(optimum <- do.call(nlminb, c(search, list(control = limits))))
  list(
    objective = optimum$objective, evaluations = optimum$evaluations[["gradient"]],
    taping = made$taping, fitting = fitting
  )
}

jobs <- jsonlite::read_json(arguments[2])
# A whole evaluation needs this once, so it is not timed. It also lets R load and byte-compile.
base <- taped(jobs[[1]]$base)$model
invisible(base$fn(base$par))
parts <- eigen(optimHess(base$par, base$fn, base$gr), symmetric = TRUE)
basis <- parts$vectors %*% diag(1 / sqrt(pmax(parts$values, 1)), length(parts$values))
invisible(fit(jobs[[1]]$base, basis))

both <- function(job) list(plain = fit(job), with_curvature = fit(job, basis))
jsonlite::write_json(lapply(jobs, both), arguments[3], auto_unbox = TRUE, digits = NA)
