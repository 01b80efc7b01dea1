"""A simulated stock in the stockassessment package's files, and that package's likelihood."""

import json

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import multivariate_normal, nbinom, norm

from shoal.ensemble import Study
from shoal.scenarios.errors import InputError
from shoal.scenarios.importers.sam import import_assessment
from shoal.scenarios.preparation.prepare import prepare

# Ages 1-5 in 2000-2008. The last year has a survey but no catch.
FIRST, N_YEARS, N_AGES = 2000, 9, 5
rng = np.random.default_rng(7)


def noisy(by_age, sd=0.1):
    return (np.array(by_age) * rng.lognormal(0, sd, (N_YEARS, len(by_age)))).round(4)


TABLES = {
    "cn": noisy([300, 500, 300, 120, 80], 0.3)[:-1],
    "cw": noisy([0.3, 0.8, 1.5, 2.5, 4.0])[:-1],
    "sw": noisy([0.2, 0.7, 1.4, 2.4, 4.0]),
    "mo": noisy([0.05, 0.3, 0.6, 0.8, 0.8], 0.03),
    "nm": noisy([0.6, 0.4, 0.3, 0.2, 0.2]),
    "pf": noisy([0.2] * 5),
    "pm": noisy([0.3] * 5),
}
TABLES["cn"][3, 2] = 0
# Name: first age (-1 for a biomass index), start and end, and values (-1 where missing).
SURVEYS = {
    "Spring": (1, (0.1, 0.3), noisy([90, 50, 20, 8], 0.3)),
    "3rd quarter (no. 2)": (2, (0.5, 0.75), noisy([30, 12, 5], 0.3)),
    "Eggs": (-1, (0.4, 0.5), noisy([700], 0.3)),
}
SURVEYS["Spring"][2][[2, 4, 4, 5], [1, 1, 2, 0]] = -1
SURVEYS["3rd quarter (no. 2)"][2][[0, 1, -1]] = -1

X = -1
NONE = [X] * 5
DEFAULTS = {
    "minAge": 1,
    "maxAge": 5,
    "maxAgePlusGroup": [1, 0, 0, 0],
    "keyLogFsta": [[0, 1, 2, 3, 3], NONE, NONE, NONE],
    "corFlag": 2,
    "keyLogFpar": [NONE, [0, 1, 2, 2, X], [X, 3, 4, 4, X], [5, X, X, X, X]],
    "keyQpow": [NONE] * 4,
    "keyVarF": [[0] * 5, NONE, NONE, NONE],
    "keyVarLogN": [0, 1, 1, 1, 1],
    "keyVarObs": [[0] * 5, [1, 1, 1, 1, X], [X, 2, 2, 2, X], [3, X, X, X, X]],
    "obsCorStruct": ["ID"] * 4,
    "keyCorObs": [[None] * 4, [None, None, None, X], [X, None, None, X], [X] * 4],
    "stockRecruitmentModelCode": 0,
    "noScaledYears": 0,
    "keyScaledYears": [],
    "keyParScaledYA": [],
    "fbarRange": [2, 4],
    "keyBiomassTreat": [X, X, X, 0],
}
SWITCHED_OFF = {
    "obsLikelihoodFlag": ["LN"] * 4,
    "fixVarToWeight": [0] * 4,
    "fracMixF": 0,
    "fracMixN": [0] * 5,
    "fracMixObs": [0] * 4,
    "constRecBreaks": [],
    "predVarObsLink": [NONE, [X, X, X, X, None], [None, X, X, X, None], [None] * 5],
    "hockeyStickCurve": 20,
    "stockWeightModel": 0,
    "keyStockWeightMean": [None] * 5,
    "keyXtraSd": [],
    "keyLogFmu": [NONE] * 4,
    "logNMeanAssumption": [0, 0],
    "initState": 0,
    "seasonTimes": [0, 1],
    "seasonFirstYear": -np.inf,
    "keyLogFbound_kappa": [NONE] * 4,
    "keyLogFbound_alpha": [NONE] * 4,
    "keyLogFbound_tau": [NONE] * 4,
    "keyLogFboundTAC_kappa": X,
    "keyLogFboundTAC_alpha": X,
    "mortalityModelMeanStructure": X,
    "keyMatureObsVar": [None] * 5,
    "keyMortalityCovariate": None,
    "keyScaleMModel": 0,
    "recVarScaleDegree": 0,
    "fecundityScaling": 1,
}
# Fleet, year, age and weight. The second is on a missing cell.
WEIGHTS = [(1, 2001, 2, 4.0), (1, 2003, 3, 9.0), (3, 2004, 4, 0.5)]
WEIGHTS += [(4, year, -1, 0.1 * (year - 1999)) for year in range(2000, 2009)]
# ReleaseY, RecaptureY, Yearclass, Nscan, R, r and Type. The last fish are in the plus group.
TAGS = [
    (2001, 2003, 1999, 9000.7, 300.9, 2, 1),
    (2001, 2004, 1999, 7000, 300.9, 0, 1),
    (2004, 2005, 2001, 8000, 450, 5, 2),
    (2005, 2007, 1997, 2000, 120, 1, 2),
]


def with_tags(config):
    """Tags take one more row of each setting that is by fleet."""
    rows = {"keyLogFsta": NONE, "keyLogFpar": NONE, "keyQpow": NONE, "keyVarF": NONE}
    rows |= {"keyVarObs": NONE, "keyCorObs": [X] * 4, "keyBiomassTreat": X}
    rows |= {"maxAgePlusGroup": 0, "obsCorStruct": "ID"}
    return config | {name: [*config[name], row] for name, row in rows.items()}


def write_rows(folder, **files):
    headings = {"weights": "fleet,year,age,weight", "fixed": "parameter,index,value"}
    headings["tags"] = "ReleaseY,RecaptureY,Yearclass,Nscan,R,r,Type"
    for name, rows in files.items():
        text = "\n".join([headings[name], *(",".join(map(str, row)) for row in rows)])
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def config_text(config):
    text = "# Saved for a test\n"
    for name, value in config.items():
        rows = np.atleast_2d(np.array(value, object))
        words = [["NA" if cell is None else json.dumps(cell) for cell in row] for row in rows]
        text += f"\n${name}\n# What it means\n{lines(words)}"
    return text


def write_folder(folder, config, tables=TABLES, surveys=SURVEYS, data=".", conf="."):
    for place in (data, conf):
        (folder / place).mkdir(parents=True, exist_ok=True)
    for name, values in tables.items():
        ages = [N_AGES + 1 - values.shape[1], N_AGES]
        header = [[name], [1, 2], [FIRST, FIRST + len(values) - 1], ages, [1]]
        (folder / data / f"{name}.dat").write_text(lines([*header, *values]))
    rows = [["Surveys"], [100 + len(surveys)]]
    for name, (age, times, values) in surveys.items():
        last = FIRST + N_YEARS - 1
        rows += [[name], [last + 1 - len(values), last], [1, 1, *times]]
        rows += [[age, age + values.shape[1] - 1], *([2, *2 * row] for row in values)]
    (folder / data / "survey.dat").write_text(lines(rows))
    if config is not None:
        (folder / conf / "model.cfg").write_text(config_text(config))
    return folder


def imported(folder):
    """The notes, and the assessment of the study file as it was written."""
    out = folder.parent / "studies" / f"{folder.name}.toml"
    notes = import_assessment(folder, out)
    return notes, prepare(Study.from_file(out)).assessments[0]


def study_keys(path):
    """The imported study, with the text of each table for its path."""
    scenario = imported(path)[1].scenario

    def read(value):
        if isinstance(value, dict):
            return {key: read(item) for key, item in value.items()}
        is_table = isinstance(value, str) and value.endswith(".csv")
        return (scenario.origin.folder / value).read_text("utf-8") if is_table else value

    return read(scenario.settings.model_dump(exclude_unset=True))


def refusal(path, name=None):
    before = sorted(path.parent.iterdir())
    with pytest.raises(InputError) as caught:
        import_assessment(path, path.parent / "refused.toml", name)
    assert sorted(path.parent.iterdir()) == before
    return str(caught.value)


def first_row(keys):
    return [keys, NONE, NONE, NONE]


class Vectors(dict):
    """The package's parameters by vector and key. Each is drawn when it is first asked for."""

    def __init__(self):
        self.random = np.random.default_rng(1)

    def __missing__(self, slot):
        centre = {"rec_pars": [1.0, -1.0, -0.5], "predVarObs": [-0.5] * 9}.get(slot[0], [0.0] * 99)
        self[slot] = centre[slot[1] % len(centre)] + self.random.normal(0, 0.2)
        return self[slot]

    def of(self, vector, keys):
        return np.array([self[vector, int(key)] if key >= 0 else 0.0 for key in keys])


def mean_log_recruits(config, p, year, s, before):
    code, log = config["stockRecruitmentModelCode"], np.log

    def t(place):
        return p["rec_pars", place - 1]

    def e(place):
        return np.exp(t(place))

    def bent(g):
        return log(s + np.sqrt(e(1) ** 2 + g**2 / 4) - np.sqrt((s - e(1)) ** 2 + g**2 / 4))

    return {
        0: lambda: before,
        1: lambda: t(1) + log(s) - e(2) * s,
        2: lambda: t(1) + log(s) - log(1 + e(2) * s),
        3: lambda: t(1 + sum(end < year for end in config.get("constRecBreaks", []))),
        61: lambda: t(1) - t(2) + log(min(s, e(2))),
        62: lambda: t(1) + (2 * expit(t(2)) - 1) * (before - t(1)),
        63: lambda: t(2) + bent(config.get("hockeyStickCurve") or e(3)),
        64: lambda: t(1) + expit(t(2)) * log(s),
        65: lambda: t(1) + (1.0001 + e(2)) * log(s),
        66: lambda: t(1) + log(s) - log(1 + (s / e(2)) ** e(3)),
        67: lambda: t(1) + log(s) - e(3) * log(1 + e(2) * e(3) * s),
        68: lambda: t(1) + e(3) * log(s) - e(2) * s,
        69: lambda: t(1) + e(3) * log(s) - log(1 + e(2) * s ** e(3)),
    }[code]()


def log_joint(config, p, log_n, log_states, tables=TABLES, surveys=SURVEYS, weights=(), tags=()):
    """The model of Nielsen and Berg (2014) and Berg and Nielsen (2016), by year and then age.

    `weights` and `tags` are the rows of those files.
    """

    def table(stem, fleet=0):
        values = tables.get(f"{stem}_{fleet + 1:05}", tables.get(stem))
        return np.pad(values, ((0, N_YEARS - len(values)), (N_AGES - values.shape[1], 0)))

    catches = range(sum(max(row) >= 0 for row in config["keyLogFsta"]))
    keys, flags = np.array(config["keyLogFsta"]), np.ravel(config["corFlag"])
    n, f = np.exp(log_n), [np.exp(log_states[:, keys[k]]) * (keys[k] >= 0) for k in catches]
    z, before = sum(f) + tables["nm"], sum(f[k] * table("pf", k) for k in catches)
    ssb = (n * np.exp(-before - tables["nm"] * tables["pm"]) * tables["sw"] * tables["mo"]).sum(1)
    starts = config.get("initState", 0)

    total = 0.0
    for k in catches:
        own = np.unique(keys[k][keys[k] >= 0])
        rho = np.tanh(p["itrans_rho", int(np.count_nonzero(flags[:k]))]) if flags[k] else 0.0
        apart = np.abs(own[:, None] - own)
        correlation = [apart == 0, np.where(apart, rho, 1), rho**apart][flags[k]]
        sd_keys = [config["keyVarF"][k][list(keys[k]).index(state)] for state in own]
        sd, path = np.exp(p.of("logSdLogFsta", sd_keys)), log_states[:, own]
        steps = np.diff(np.vstack([p.of("initF", own), path]) if starts else path, axis=0)
        total += multivariate_normal(cov=correlation * np.outer(sd, sd)).logpdf(steps).sum()

    sd = np.exp(p.of("logSdLogN", config["keyVarLogN"]))
    centres = np.repeat(config.get("logNMeanAssumption", [0, 0]), [1, N_AGES - 1])
    for y in range(1, N_YEARS):
        s, alive = ssb[max(y - config["minAge"], 0)], n[y - 1] * np.exp(-z[y - 1])
        alive[-2] += alive[-1] * config["maxAgePlusGroup"][0]
        mean = [mean_log_recruits(config, p, FIRST + y, s, log_n[y - 1, 0]), *np.log(alive[:-1])]
        total += norm.logpdf(log_n[y], mean + np.take([0, -0.5, 1], centres) * sd**2, sd).sum()
    if starts:
        total += norm.logpdf(log_n[0], p.of("initN", range(N_AGES)), sd).sum()

    caught = [f[k] / z * (1 - np.exp(-z)) * n for k in catches]
    multiple, known_sd = np.ones_like(n), {}
    for year, row in zip(config["keyScaledYears"], config["keyParScaledYA"], strict=True):
        multiple[year - FIRST] = np.exp(p.of("logScale", row))
    fleets = []
    for k in catches:
        first = N_AGES - tables.get("cn", tables["nm"]).shape[1]
        ages = np.flatnonzero((keys[k] >= 0) & (np.arange(N_AGES) >= first))
        fleets.append((ages, table("cn", k)[:, ages], (caught[k] / multiple)[:, ages]))
    for row, (age, times, observed) in enumerate(surveys.values(), len(catches)):
        present, ages = n * np.exp(-z * np.mean(times)), np.arange(observed.shape[1])
        ages += max(age - 1, 0)
        x, treat = present[:, ages], config["keyBiomassTreat"][row]
        in_weight = caught[0] * table("cw")
        if treat == 4:
            in_weight = caught[0] * table("lw") * table("lf")
        if treat in (3, 4):
            parts = np.exp(p.of("logSdLogObs", config["keyVarObs"][0])) * in_weight
            known_sd[row] = np.sqrt((parts**2).sum(1)) / np.maximum(in_weight.sum(1), 1e-9)
        if age < 0:
            fishable = table("cw") * n * np.exp(-z / 2) * sum(f) / sum(f).sum(1, keepdims=True)
            low, high = config["fbarRange"]
            summed = {2: fishable, 5: present * tables["sw"], 6: present}.get(treat, in_weight)
            x = {0: ssb, 10: sum(f)[:, low - 1 : high].mean(1)}.get(treat, summed.sum(1))[:, None]
        elif config["maxAgePlusGroup"][row]:
            x[:, -1] = present[:, ages[-1] :].sum(1)
        if treat not in (3, 4):
            x = x ** np.exp(p.of("logQpow", np.take(config["keyQpow"][row], ages)))
            x = x * np.exp(p.of("logFpar", np.take(config["keyLogFpar"][row], ages)))
        fleets.append((ages, observed, x))

    n_unstructured, plain = 0, []
    given = {(fleet - 1, year, age): weight for fleet, year, age, weight in weights}
    extra = {(k - 1, y, age): key for k, y, age, key in reversed(config.get("keyXtraSd", []))}
    is_variance = np.resize(config.get("fixVarToWeight", 0), len(config["keyVarObs"]))
    for row, (ages, observed, expected) in enumerate(fleets):
        correlation = np.eye(len(ages))
        if config["obsCorStruct"][row] == "AR":
            steps = np.exp(p.of("transfIRARdist", [config["keyCorObs"][row][a] for a in ages[:-1]]))
            place = np.cumsum([0, *steps])
            correlation = 0.5 ** np.abs(place[:, None] - place)
        if config["obsCorStruct"][row] == "US":
            below = np.tril_indices(len(ages), -1)
            correlation[below] = p.of("sigmaObsParUS", n_unstructured + np.arange(len(below[0])))
            n_unstructured += len(below[0])
            factor = correlation / np.linalg.norm(correlation, axis=1, keepdims=True)
            correlation = factor @ factor.T

        def cell_sd(y, column, mean, row=row):
            by_age = config["keyBiomassTreat"][row] < 0
            cell = (row, FIRST + y, column + 1 if by_age else -1)
            if row in known_sd:
                return known_sd[row][y]
            if cell in given and is_variance[row]:
                return np.sqrt(given[cell])
            sigma = np.exp(p["logSdLogObs", config["keyVarObs"][row][column]])
            if cell in given:
                return sigma / np.sqrt(given[cell])
            if cell in extra:
                return sigma * np.exp(p["logXtraSd", extra[cell]])
            link = config["predVarObsLink"][row][column] if "predVarObsLink" in config else None
            if link is None or link < 0:
                return sigma
            return np.sqrt(np.log1p(sigma * mean ** (np.exp(p["predVarObs", link]) - 1)))

        if row in catches and "cn_sum" in tables:
            sd = np.exp(p.of("logSdLogObs", np.take(config["keyVarObs"][row], ages)))
            plain.append(np.zeros((N_AGES, N_AGES)))
            plain[row][np.ix_(ages, ages)] = correlation * np.outer(sd, sd)
        for y, (values, mean) in enumerate(zip(observed, expected, strict=True)):
            if (seen := values > 0).any():
                sd = [cell_sd(y, *cell) for cell in zip(ages[seen], mean[seen], strict=True)]
                normal = multivariate_normal(cov=correlation[np.ix_(seen, seen)] * np.outer(sd, sd))
                total += normal.logpdf(np.log(values[seen] / mean[seen]))

    for y, values in enumerate(tables.get("cn_sum", [])):
        shares = [caught[k][y] / sum(caught)[y] for k in catches]
        covariance = sum(np.outer(shares[k], shares[k]) * plain[k] for k in catches)
        total += multivariate_normal(cov=covariance).logpdf(np.log(values / sum(caught)[y]))
    for year, _, year_class, scanned, released, recaptured, kind in tags:
        alive = 1000 * n[year - FIRST, min(year - year_class, N_AGES) - 1]
        mean = expit(p["logitReleaseSurvival", kind - 1]) * int(released) * int(scanned) / alive
        chance = expit(p["logitRecapturePhi", kind - 1])
        total += nbinom.logpmf(recaptured, mean * chance / (1 - chance), chance)
    return total
