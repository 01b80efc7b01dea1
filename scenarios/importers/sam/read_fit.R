# Writes the numbers of a stockassessment fit, from the file "saved" to "fit.json".
#
# Base R only. Nothing in the file is called or evaluated:
# - R would load, and so run, each package that a saved closure belongs to. Those hooks are cut.
# - An environment is read with `substitute`, which forces no promise. Active bindings are skipped.
# - An element is bound to a name only once a primitive has shown that it is data.
# - Attributes are taken off before a value meets a generic function.

local({
  nowhere <- function(...) emptyenv()
  never <- function(...) stop("packages are not loaded")
  hooks <- list(..getNamespace = nowhere, findPackageEnv = nowhere, loadNamespace = never)
  for (name in intersect(names(hooks), ls(baseenv(), all.names = TRUE))) {
    unlockBinding(name, baseenv())
    assign(name, hooks[[name]], baseenv())
  }
})

# The i-th element of a list if it is data or an environment, and else NULL.
element <- function(x, i) {
  plain <- is.atomic(.subset2(x, i)) || is.list(.subset2(x, i)) || is.environment(.subset2(x, i))
  if (plain) .subset2(x, i)
}

labels_of <- function(x) {
  if (is.environment(x)) sort(ls(envir = x, all.names = TRUE)) else attr(x, "names", exact = TRUE)
}

member <- function(x, name) {
  if (!(is.list(x) || is.environment(x)) || !name %in% labels_of(x)) return(NULL)
  if (is.list(x)) return(element(x, match(name, labels_of(x))))
  if (bindingIsActive(name, x) || name == "...") return(NULL)
  element(eval(call("list", call("substitute", as.name(name), x))), 1)
}

members <- function(x, names) structure(lapply(names, function(n) member(x, n)), names = names)

elements <- function(x) {
  if (is.environment(x)) return(members(x, labels_of(x)))
  structure(lapply(seq_along(unclass(x)), function(i) element(x, i)), names = labels_of(x))
}

is_fit <- function(x) {
  !is.null(member(member(x, "data"), "fleetTypes")) && !is.null(member(x, "conf"))
}

# Text goes out as the hex digits of its bytes, so that no locale can change it.
hex <- function(text) {
  bytes <- function(one) charToRaw(if (Encoding(one) == "latin1") enc2utf8(one) else one)
  vapply(text, function(one) paste(bytes(one), collapse = ""), "", USE.NAMES = FALSE)
}

listed <- function(items) paste0("[", paste(items, collapse = ","), "]")

json <- function(x, depth = 0) {
  if (!typeof(x) %in% c("logical", "integer", "double", "character", "list") || depth > 8) {
    return("null")
  }
  kept <- c("names", "dim", "dimnames", "levels", "class", "map", "fleetNames")
  about <- members(attributes(x), intersect(kept, names(attributes(x))))
  attributes(x) <- NULL
  if (is.list(x)) {
    values <- paste0('"items":', listed(vapply(elements(x), json, "", depth + 1)))
  } else if (is.character(x)) {
    values <- paste0('"text":', listed(sprintf('"%s"', hex(x))))
  } else {
    digits <- sub("Inf", "Infinity", sprintf("%.17g", as.double(x)))
    values <- paste0('"numbers":', listed(replace(digits, is.na(x), "NaN")))
  }
  others <- sprintf('"%s":%s', names(about), vapply(about, json, "", depth + 1))
  paste0("{", paste(c(values, others), collapse = ","), "}")
}

# A file of `save` starts with RD, whatever its name or compression.
objects_in <- function(path) {
  connection <- gzfile(path, "rb")
  start <- readBin(connection, "raw", 2)
  close(connection)
  if (!identical(start, charToRaw("RD"))) return(elements(list(object = readRDS(path))))
  place <- new.env(parent = emptyenv())
  load(path, place)
  elements(place)
}

# The fits among the objects, and then those in lists, such as the runs of `retro`.
fits_among <- function(objects) {
  fits <- Filter(is_fit, objects)
  for (name in setdiff(names(Filter(is.list, objects)), names(fits))) {
    inner <- elements(objects[[name]])
    labels <- if (is.null(names(inner))) character(length(inner)) else names(inner)
    labels <- ifelse(is.na(labels) | labels == "", seq_along(inner), labels)
    fits <- c(fits, Filter(is_fit, structure(inner, names = sprintf("%s/%s", name, labels))))
  }
  fits
}

numbers_of <- function(fit) {
  tmb <- member(member(fit, "obj"), "env")
  c(
    members(fit, c("data", "conf", "pl", "low", "hig")),
    list(
      opt = members(member(fit, "opt"), c("par", "objective", "convergence")),
      sdrep = members(member(fit, "sdrep"), c("value", "sd")),
      tmb = members(tmb, c("data", "parameters", "map", "random", "par")),
      version = member(attributes(fit), "Version")
    )
  )
}

objects <- suppressWarnings(objects_in("saved"))
fits <- fits_among(objects)
outer <- intersect(names(fits), names(objects))
wanted <- commandArgs(TRUE)
chosen <- if (length(wanted)) {
  names(fits)[hex(names(fits)) == wanted]
} else if ("fit" %in% outer) {
  "fit"
} else if (length(outer)) {
  outer
} else {
  names(fits)
}
fit <- if (length(chosen) == 1) numbers_of(fits[[chosen]])
found <- list(objects = names(objects), fits = names(fits), chosen = chosen, fit = fit)
writeLines(json(found), "fit.json")
