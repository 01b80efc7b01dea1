"""`shoal import-sam` on fits that R saved: a simulated stock, in the layouts of two versions."""

import json
import math
import re
import shutil
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from sam_package import (
    DEFAULTS,
    FIRST,
    SURVEYS,
    TABLES,
    TAGS,
    WEIGHTS,
    X,
    imported,
    refusal,
    study_keys,
    with_tags,
    write_folder,
    write_rows,
)

from shoal.ensemble import Study
from shoal.ensemble.appraisal.imported import comparison
from shoal.scenarios.importers.sam import import_assessment, rscript
from shoal.scenarios.preparation.prepare import prepare

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

CONFIG = with_tags(
    DEFAULTS
    | {
        "stockRecruitmentModelCode": 1,
        "obsCorStruct": ["ID", "AR", "ID", "ID"],
        "keyCorObs": [[None] * 4, [0, 0, 1, X], [X, None, None, X], [X] * 4],
    }
)
SSB = [100.0 + year for year in range(9)]


def in_r(value):
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {in_r(item)}' for name, item in value.items())})"
    cells = np.array(value, object)
    words = ["NA" if c is None or c != c else json.dumps(c) for c in cells.ravel().tolist()]
    vector = f"c({', '.join(words)})" if words else "numeric(0)"
    return f"matrix({vector}, {len(cells)}, byrow = TRUE)" if cells.ndim == 2 else vector


def fit_in_r():
    """R code for a fit in the layout of version 0.5."""
    weights = {row[:3]: row[3] for row in WEIGHTS}
    fleets = [(1, TABLES["cn"]), *((age, values) for age, _, values in SURVEYS.values())]
    rows = [
        (FIRST + y, fleet, first + a, *[None] * 5, math.log(value) if value > 0 else None)
        for fleet, (first, values) in enumerate(fleets, 1)
        for (y, a), value in np.ndenumerate(values)
    ]
    rows += [
        (y, 5, y - born, back, born, n, r, kind, count) for y, back, born, n, r, count, kind in TAGS
    ]
    rows.sort(key=lambda row: row[:3])
    members = {"sw": "stockMeanWeight", "cw": "catchMeanWeight", "mo": "propMat", "nm": "natMor"}
    members |= {"pf": "propF", "pm": "propM"}
    data = {
        "fleetTypes": [0, 2, 2, 3, 5],
        "sampleTimes": [0, *(sum(times) / 2 for _, times, _ in SURVEYS.values()), 0],
        "aux": [row[:8] for row in rows],
        "logobs": [row[8] for row in rows],
        "weight": [weights.get((fleet, year, age)) for year, fleet, age, *_ in rows],
    } | {member: TABLES[stem] for stem, member in members.items()}
    sizes = {"logFpar": 6, "logSdLogFsta": 1, "logSdLogN": 2, "logSdLogObs": 4, "rec_loga": 1}
    sizes |= {"rec_logb": 1, "transfIRARdist": 2, "itrans_rho": 1, "logitReleaseSurvival": 2}
    estimates = {name: -0.1 - np.arange(size) / 10 for name, size in sizes.items()}
    return f"""
fit <- structure({in_r({"data": data, "conf": CONFIG, "pl": estimates})}, class = "sam")
attr(fit, "Version") <- "0.5.4"
attr(fit$data, "fleetNames") <- {in_r(["Residual catch", *SURVEYS, "Recaptures"])}
fit$conf$obsCorStruct <- factor(fit$conf$obsCorStruct, c("ID", "AR", "US"))
fit$sdrep <- list(value = setNames(log({in_r(SSB)}), rep("logssb", 9)))
optimised <- function(pl) setNames(unlist(pl), rep(names(pl), lengths(pl)))
fit$opt <- list(par = optimised(fit$pl), objective = 123.456, convergence = 0)
fit$pl$logN <- matrix(5, 5, 9)
"""


VARIANTS = """
saveRDS(fit, "plain.RData")
any_name <- fit; notes <- "text"
save(notes, any_name, file = "saved.rds", compress = "xz")
save(any_name, file = "text.RData", ascii = TRUE, version = 2)
other <- fit; other$conf$corFlag <- 0
other$opt$par <- other$opt$par[names(other$opt$par) != "itrans_rho"]
save(any_name, other, file = "two.RData")
runs <- list(other, last = other)
save(fit, other, runs, file = "workspace.RData")
save(notes, file = "none.RData")

later <- fit
later$data$sampleTimesStart <- later$data$sampleTimes
later$data$sampleTimesEnd <- replace(later$data$sampleTimes, c(1, 5), 1)
later$data$sampleTimes <- NULL
later$data$auxData <- trunc(later$data$aux[, 4:8])
later$data$aux <- later$data$aux[, 1:3]
for (name in c("catchMeanWeight", "propF")) dim(later$data[[name]]) <- c(dim(fit$data[[name]]), 1)
later$data$idxCor <- matrix(NA, 4, 9)
later$pl <- c(later$pl, list(rec_pars = c(-0.1, -0.2), logFScaleMSY = 0, splinePenalty = 0))
later$pl$rec_loga <- later$pl$rec_logb <- NULL
later$opt$par <- optimised(later$pl[!grepl("^logN|MSY|spline", names(later$pl))])
later$conf$stockWeightModel <- 1
saveRDS(later, "later.rds")

# One sd is held, two catchabilities are tied, and two parameters have bounds.
held <- fit
held$pl$logSdLogN[2] <- -5
held$pl$logFpar[4] <- held$pl$logFpar[1]
held$opt$par <- held$opt$par[-c(4, 9)]
held$hig <- ifelse(names(held$opt$par) %in% c("itrans_rho", "transfIRARdist"), 2, Inf)
held$low <- rep(-Inf, length(held$hig))
saveRDS(held, "without_map.rds")
map <- list(logSdLogN = factor(c(1, NA)), logFpar = factor(c(1, 2, 3, 1, 4, 5)))
held$opt$par[] <- 0
held$hig <- list(itrans_rho = 2, transfIRARdist = 2)
held$obj <- list(env = list2env(list(map = map)))
saveRDS(held, "with_map.rds")

# As TMB's: closures of a package, byte code, pointers, and `map` as the promise of an argument.
mark <- function() cat("ran", file = file.path(HERE, "ran"))
environment(mark) <- list2env(list(HERE = getwd()), parent = baseenv())
make <- function(map, random) {
  parameters <- lapply(held$pl, identity)
  attr(parameters$logSdLogN, "map") <- c(0L, -1L)
  attr(parameters$logFpar, "map") <- c(0L, 1L, 2L, 0L, 3L, 4L)
  makeActiveBinding("data", mark, environment())
  pointer <- getDLLRegisteredRoutines("stats")$.Call[[1]]$address
  list(fn = compiler::cmpfun(function(x) pointer), gr = splines::bs, env = environment())
}
held$obj <- make(mark(), mark())
held$attached <- as.environment("package:stats")
class(held$data) <- class(held$conf) <- "noisy"
length.noisy <- names.noisy <- `[[.noisy` <- function(...) mark()
delayedAssign("lazy", mark())
methods <- c("length.noisy", "names.noisy", "[[.noisy")
save(list = c("held", "lazy", methods), file = "live.RData", eval.promises = FALSE)
rm(list = methods)

edited <- fit
edited$obj <- list(env = list2env(list(data = c(fit$data, fit$conf))))
edited$obj$env$data$obsCorStruct <- unclass(fit$conf$obsCorStruct) - 1L
edited$data$natMor <- 2 * fit$data$natMor
edited$conf$corFlag <- 1
saveRDS(edited, "edited.rds")

given <- fit
given$data$idxCor <- matrix(NA, 4, 9)
given$data$idxCor[3, 5] <- 1
given$data$corList <- list(diag(4), matrix(c(1, .5, .2, .5, 1, .4, .2, .4, 1), 3))
saveRDS(given, "correlations.rds")

changed <- function(name, code) {
  eval(substitute(code))
  saveRDS(fit, paste0(name, ".rds"))
}
changed("labels", {
  dimnames(fit$data$catchMeanWeight) <- list(2001:2008, 1:5)
  dimnames(fit$data$natMor) <- list(2000:2008, 0:4)
})
changed("tails", fit$conf$fracMixObs <- c(0, 0.1, 0, 0, 0))
changed("components", fit$data$fleetTypes[3] <- 6)
changed("unknown", { fit$pl$sepFalpha <- 1; fit$opt$par <- c(fit$opt$par, sepFalpha = 1) })
changed("random", fit$obj <- list(env = list2env(list(par = fit$opt$par, random = 1))))
changed("states", fit$obj <- list(env = list2env(list(map = list(logN = factor(c(NA, 1:44)))))))
changed("short", fit$data$logobs <- fit$data$logobs[-1])
"""


def run_r(folder, code):
    (folder / "make.R").write_text(fit_in_r() + code, "utf-8")
    subprocess.run(["Rscript", "--vanilla", "make.R"], cwd=folder, check=True)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    run_r(folder := tmp_path_factory.mktemp("made"), VARIANTS)
    # A fit no longer tells a catch of 0 from a missing one.
    tables = TABLES | {"cn": np.where(TABLES["cn"] > 0, TABLES["cn"], -1)}
    stock = write_rows(write_folder(folder / "stock", CONFIG, tables), weights=WEIGHTS, tags=TAGS)
    return SimpleNamespace(folder=folder, keys=study_keys(stock))


@pytest.fixture
def saved(made, tmp_path):
    return lambda name: shutil.copy(made.folder / name, tmp_path / f"søk {name}")


pytestmark = pytest.mark.xdist_group("saved fits")


@needs_r
@pytest.mark.parametrize("name", ["plain.RData", "saved.rds", "text.RData"])
def test_a_fit_gives_the_study_of_its_folder(made, saved, name):
    assert study_keys(saved(name)) == made.keys


@needs_r
@pytest.mark.parametrize(
    ("name", "changes"),
    [("later.rds", ["stockWeightModel"]), ("edited.rds", ["natMor", "corFlag"])],
)
def test_the_study_is_of_what_was_fitted(made, saved, tmp_path, name, changes):
    assert study_keys(saved(name)) == made.keys
    (study,) = tmp_path.glob("studies/*.toml")
    for change in changes:
        assert re.search(f"^# .*{change}.* fitted", study.read_text("utf-8"), re.M)


@needs_r
def test_tables_whose_labels_the_package_ignored_are_noted(saved):
    notes, assessment = imported(saved("labels.rds"))
    assert any(re.match(r"data.natMor .* age 0, .* follows the package", note) for note in notes)
    assert any(re.match(r"data.catchMeanWeight .* 2001 .* the labels", note) for note in notes)
    assert pytest.approx(TABLES["nm"]) == assessment.inputs["natural_mortality"][0].T
    assert assessment.inputs["catch_weight"][0].T[1:] == pytest.approx(TABLES["cw"])


CONSTRAINTS = {
    "survival_sd": {"value": pytest.approx(math.exp(-5))},
    "q.3rd quarter (no. 2).0": {"same_as": "q.Spring.0"},
    "f_rho": {"high": pytest.approx(math.tanh(2))},
    "rho.Spring.0": {"low": pytest.approx(0.5 ** math.exp(2))},
    "rho.Spring.1": {"low": pytest.approx(0.5 ** math.exp(2))},
}


@needs_r
@pytest.mark.parametrize("name", ["with_map.rds", "without_map.rds"])
def test_held_tied_and_bounded_parameters(saved, name):
    assert study_keys(saved(name))["sam"]["parameters"] == CONSTRAINTS


@needs_r
def test_nothing_in_the_file_is_run_and_no_package_is_loaded(made, saved, monkeypatch, tmp_path):
    source = rscript.Path(rscript.__file__).with_name("read_fit.R").read_text("utf-8")
    (tmp_path / "read_fit.R").write_text(
        source + 'stopifnot(setdiff(loadedNamespaces(), "compiler") == "base")\n', "utf-8"
    )
    monkeypatch.setattr(rscript, "__file__", str(tmp_path / "rscript.py"))
    assert study_keys(saved("live.RData"))["sam"]["parameters"] == CONSTRAINTS
    assert not (made.folder / "ran").exists()


@needs_r
@pytest.mark.slow
def test_the_obj_of_a_real_tmb_model(tmp_path):
    if subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode:
        pytest.skip("TMB is not installed")
    (tmp_path / "model.cpp").write_text(
        "#include <TMB.hpp>\n"
        "template<class Type> Type objective_function<Type>::operator() () {\n"
        "  PARAMETER_VECTOR(logFpar); PARAMETER_VECTOR(logSdLogN); PARAMETER_ARRAY(logN);\n"
        "  return logFpar.square().sum() + logSdLogN.square().sum() + (logN * logN).sum();\n"
        "}\n",
        "utf-8",
    )
    code = """
TMB::compile("model.cpp", "-O0 -g0"); dyn.load(TMB::dynlib("model"))
fit$pl$logSdLogN[2] <- -5
make <- function(...) TMB::MakeADFun(list(), fit$pl[c("logFpar", "logSdLogN", "logN")], ...)
map <- list(logSdLogN = factor(c(1, NA)), logFpar = factor(c(1, 2, 3, 1, 4, 5)))
fit$obj <- make(map = map, random = "logN", silent = TRUE)
fit$obj$fn(); fit$obj$gr()
fit$hig <- list(itrans_rho = 2, transfIRARdist = 2)
save(fit, file = "model.RData")
"""
    run_r(tmp_path, code)
    assert study_keys(tmp_path / "model.RData")["sam"]["parameters"] == CONSTRAINTS


@needs_r
def test_yearly_correlations(saved):
    keys = study_keys(saved("correlations.rds"))["indices"]["3rd quarter (no. 2)"]
    rows = ["year,age,other_age,correlation", "2004,2,3,0.5", "2004,2,4,0.2", "2004,3,4,0.4"]
    assert keys["known_correlations"].split() == rows


@needs_r
def test_one_of_several_fits(saved, tmp_path):
    assert "--object one of: any_name, other." in refusal(saved("two.RData"))
    notes, assessment = imported(saved("workspace.RData"))
    assert "This is the fit `fit`. For other, runs/1, runs/last, give --object." in notes
    assert assessment.scenario.settings.sam.f_correlation == "ar1"
    import_assessment(saved("workspace.RData"), tmp_path / "last.toml", "runs/last")
    assert 'f_correlation = "independent"' in (tmp_path / "last.toml").read_text("utf-8")


@needs_r
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("none.RData", "no fit of stockassessment is here; it holds: notes"),
        ("tails.rds", r"conf\$fracMixObs: .* heavy-tailed"),
        ("components.rds", "fleet 3 has the type 6, an index of a spawning component"),
        ("unknown.rds", "the fit estimates sepFalpha"),
        ("random.rds", "logFpar is a random effect"),
        ("states.rds", "the states logN are held"),
        ("short.rds", "do not agree in size"),
    ],
)
def test_what_cannot_be_followed_is_named(saved, name, message):
    assert re.search(f"{name}: .*{message}", refusal(saved(name)))


@needs_r
def test_files_that_are_not_whole_or_not_from_r(saved):
    path = saved("plain.RData")
    path.write_bytes(path.read_bytes()[:900])
    assert "could not read it" in refusal(path)
    path.write_text("year,catch\n", "utf-8")
    assert "not a file saved by R" in refusal(path)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the installed R would be found")
def test_r_is_looked_for_where_windows_puts_it(tmp_path, monkeypatch):
    (path := tmp_path / "fit.rds").write_bytes(b"X\n")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.delenv("SHOAL_RSCRIPT", raising=False)
    assert re.search("Rscript was not found. Install R .* SHOAL_RSCRIPT", refusal(path))
    programs = [tmp_path / f"R/R-{version}/bin/Rscript.exe" for version in ("4.9.1", "4.10.0")]
    for program in programs:
        program.parent.mkdir(parents=True)
        program.touch(0o755)
    monkeypatch.setenv("ProgramFiles", str(tmp_path))
    assert rscript.find_rscript(path) == str(programs[1])
    monkeypatch.setenv("SHOAL_RSCRIPT", str(programs[0]))
    assert rscript.find_rscript(path) == str(programs[0])


@needs_r
def test_only_the_imported_model_is_compared(saved, tmp_path):
    import_assessment(saved("plain.RData"), out := tmp_path / "study.toml")
    keys = tomllib.loads(out.read_text("utf-8"))

    def said(changes, objective=123.456, ssb=SSB, converged=True):
        prepared = prepare(Study(keys | changes, tmp_path))
        fit = {"objective": objective, "converged": converged, "series": lambda _: ssb}
        fits = [
            SimpleNamespace(name=one.name, member=SimpleNamespace(assessment=one), **fit)
            for one in prepared.assessments
        ]
        return comparison(prepared.imported, fits)

    scaled = {
        name: {"data": {"natural_mortality_scale": m}} for name, m in (("a", 2.0), ("b", 1.0))
    }
    more = {"grid": {"m": scaled}, "runs": {"jitter": 2}, "seed": 5}
    assert said(more).startswith("`b` agrees with stockassessment 0.5.4. The objective is 123.4560")
    assert re.search("DIFFERS.* Either Shoal found a better", said({}, objective=123.44))
    assert re.search(r"DIFFERS.* 1.00%, in 2000", said({}, ssb=[101, *SSB[1:]]))
    assert "did not converge" in said({}, converged=False)
    assert said({"sam": keys["sam"] | {"recruitment": "constant"}}).startswith("No scenario")
    table = tmp_path / keys["data"]["natural_mortality"]
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    assert "agrees" in said({})
    table.write_bytes(table.read_bytes().replace(b",0.", b",1.", 1))
    assert said({}).startswith("No scenario")
