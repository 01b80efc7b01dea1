"""A small invented input file of ASAP with every option, and its objective written out in loops."""

import math

import numpy as np

YEARS, AGES, FIRST = 9, 5, 2001
HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


def _rows(form, *parameters):
    rows = np.zeros((AGES + 6, 4))
    first = (0, AGES, AGES + 2)[form - 1]
    rows[first : first + len(parameters)] = parameters
    return rows


def fields(**changes):
    """In the file's order. The data are random, so the fit means nothing."""
    random = np.random.default_rng(1)

    def between(low, high, *shape):
        return random.uniform(low, high, shape).round(3)

    landings, discards = between(1, 50, 2, YEARS, AGES + 1), between(1, 9, 2, YEARS, AGES + 1)
    landings[0, 2, :-1], landings[1, 3], discards[1], discards[0, -1] = -999, 0, 0, 0
    released = between(0.1, 0.5, 2, YEARS, AGES) * [[[1, 1, 1, 0, 0]], [[0] * AGES]]
    surveys = between(1, 30, 4, YEARS, AGES + 4)
    surveys[..., 0], surveys[..., 2] = FIRST + np.arange(YEARS), between(0.2, 0.5, 4, YEARS)
    surveys[0, [0, 4], 1], surveys[2, 1, 3:-1], surveys[3, 2, 2] = -999, -1, 0
    by_age = [[0.2, 1, 1, 0.5], [0.5, 2, 0, 0], [1, -1, 1, 1], [0.9, 1, 0, 1], [0.8, 1, 2, 0]]
    curve = [[2, 1, 1, 0.4], [0.6, 1, 0, 0]]
    dome = [[1.5, 1, 0, 0], [0.5, -1, 0, 0], [4, 3, 0.5, 0.3], [0.8, 1, 0, 0]]
    return {
        "dimensions": [YEARS, FIRST, AGES, 2, 3, 4],
        "m": between(0.15, 0.4, YEARS, AGES),
        "fecundity_option": 0,
        "spawning": 0.3,
        "maturity": between(0.2, 1, YEARS, AGES),
        "n_weights": 3,
        "weights": np.sort(between(0.2, 3, 3, YEARS, AGES)),
        "pointers": [1, 2, 3, 1, 1, 2, 3, 2],
        "blocks": [[1] * 4 + [2] * 3 + [1] * 2, [3] * YEARS],
        "forms": [1, 2, 3],
        "block_rows": [_rows(1, *by_age), _rows(2, *curve), _rows(3, *dome)],
        "fleet_ages": [[1, 2], [5, 4]],
        "fbar_ages": [2, 4],
        "fbar_weighting": 3,
        "constants": 1,
        "release_mortality": [0.6, 1],
        "landings": landings,
        "discards": discards,
        "released": released,
        "units": [1, 2, 2, 1],
        "composition_units": [2, 2, 1, 2],
        "index_weights": [2, 1, 3, 1],
        "months": [4, 1, -1, 0.29],
        "links": [-1, -1, 2, -1],
        "index_forms": [2, 1, 2, 1],
        "index_ages": [[1, 1, 2, 1], [5, 5, 4, 2]],
        "fits_composition": [1, 1, 1, 0],
        "used": [1, 0, 1, 1],
        "index_rows": [_rows(2, *curve), _rows(1, *by_age), _rows(2, *curve), _rows(1, *by_age)],
        "surveys": surveys,
        "phases": [1, 2, 3, 2, 1, 4, 1, 3],
        "recruitment_cv": between(0.4, 0.9, YEARS),
        "index_lambda": [1, 1, 0.5, 2],
        "catch_lambda": [[1, 0.7], [1.5, 1]],
        "catch_cv": between(0.05, 0.3, 2, YEARS, 2),
        "sample_size": between(10, 60, 2, YEARS, 2),
        "first_f_penalty": [[1, 0], [0.8, 0.5]],
        "f_step_penalty": [[0.5, 1], [0.6, 0.9]],
        "first_n_penalty": [0.7, 0.9],
        "recruitment_lambda": 0.8,
        "first_q_penalty": [[1, 0, 0, 2], [0.9] * 4],
        "q_step_penalty": [[1, 1, 2, 1], [0.1, 0.1, 0.2, 0.3]],
        "steepness_penalty": [1, 0.2],
        "scale_penalty": [0.5, 0.7],
        "first_n_option": 1,
        "first_n": [90, 70, 50, 30, 40],
        "first_f": [0.3, 0.1],
        "first_q": [0.1, 0.2, 0.3, 0.05],
        "scale_option": 0,
        "scale": 300,
        "steepness": 0.7,
        "highest_f": 0.25,
        "ignore": 0,
        "project": 0,
        "directed": [1, 0],
        "last_projected": FIRST + YEARS,
        "projection": [FIRST + YEARS, -1, 3, -99, 1],
        "mcmc": [0, 1, 100, 10, 5],
        "agepro": [0, FIRST, FIRST],
        "export": 1,
        "check": -23456,
    } | changes


def text(given):
    lines = [
        f"# {name}\n" + " ".join(f"{x:.10g}" for x in np.ravel(value))
        for name, value in given.items()
    ]
    names = ("trawl", "nets", "spring", "idle", "logbook", "young")
    return "\n".join([*lines, *(f"#${name}" for name in names), ""])


def objective(given, value, n_years=YEARS):
    """`value(name, guess)` is an estimated parameter. With fewer years it is that of a peel."""
    d = {name: np.array(x, float) for name, x in given.items()}
    kappa, total, ages = float(d["constants"] == 1), 0.0, np.arange(1, AGES + 1)
    free = dict(zip(("f", "df", "e", "n", "q", "dq", "r", "h"), d["phases"] > 0, strict=True))

    def sd(cv):
        return math.sqrt(math.log(1 + (cv if cv > 0 else 100) ** 2))

    def lognormal(x, mean, cv):
        return math.log(sd(cv)) + math.log(x / mean) ** 2 / (2 * sd(cv) ** 2)

    def parameter(name, guess, estimated, weight, cv):
        nonlocal total
        x = value(name, guess) if estimated else guess
        if estimated and weight:
            total += weight * (
                lognormal(x, guess, cv) + kappa * (HALF_LOG_TWO_PI + math.log(guess))
            )
        return x

    def walk(stem, years, estimated, weight, cv):
        nonlocal total
        steps = np.zeros(n_years)
        if estimated:
            steps[years[1:]] = [value(f"{stem}.{FIRST + t}", 0.0) for t in years[1:]]
            total += weight * (math.log(sd(cv)) + kappa * HALF_LOG_TWO_PI)
            total += weight * (steps**2).sum() / (2 * sd(cv) ** 2)
        return np.exp(steps.cumsum())

    def selectivity(block, form, rows):
        keys = [*ages, *["midpoint", "width"] * 2, "falling_midpoint", "falling_width"]
        own = {1: range(AGES), 2: range(AGES, AGES + 2), 3: range(AGES + 2, AGES + 6)}[form]
        x = [
            parameter(f"selectivity.{block}.{keys[i]}", rows[i, 0], rows[i, 1] > 0, *rows[i, 2:])
            for i in own
        ]
        if form == 1:
            return np.array(x)
        s = 1 / (1 + np.exp((x[0] - ages) / x[1]))
        s = s / (1 + np.exp((ages - x[2]) / x[3])) if form == 3 else s
        return s / s.max()

    def multinomial(size, shares, predicted, counted=True):
        predicted = np.maximum(predicted / (predicted.sum() or 1), 1e-15)
        ways = sum(math.lgamma(math.floor(size * p + 0.5) + 1) for p in shares)
        constant = kappa * (ways - math.lgamma(math.floor(size) + 1))
        return constant - size * (counted * shares * np.log(predicted)).sum()

    fleets, years = ("trawl", "nets"), list(range(n_years))
    blocks = [selectivity(f"block_{b + 1}", d["forms"][b], d["block_rows"][b]) for b in range(3)]
    s = np.array([[blocks[int(b) - 1] for b in row[:n_years]] for row in d["blocks"]])
    level = np.array(
        [
            parameter(f"first_f.{name}", d["first_f"][f], free["f"], *d["first_f_penalty"][:, f])
            * walk(f"f_step.{name}", years, free["df"], *d["f_step_penalty"][:, f])
            for f, name in enumerate(fleets)
        ]
    )
    total += 1000 * (np.maximum(level * s.max(2) - d["highest_f"], 0) ** 2).sum()
    released, m = d["released"][:, :n_years], d["m"][:n_years]
    kept = level[..., None] * s * (1 - released)
    thrown = level[..., None] * s * released * d["release_mortality"][:, None, None]
    z = (kept + thrown).sum(0) + m

    def weights(number):
        return d["weights"][int(number) - 1]

    eggs = d["maturity"] * (1 if d["fecundity_option"] == 1 else weights(d["pointers"][-2]))

    def equilibrium(first, mortality):
        numbers = first * np.exp(-np.append(0, mortality[:-1].cumsum()))
        return numbers / np.append(np.ones(AGES - 1), 1 - math.exp(-mortality[-1]))

    unfished = equilibrium(1, m[-1]) * eggs[n_years - 1] @ np.exp(-d["spawning"] * m[-1])
    h = parameter("steepness", d["steepness"], free["h"], *d["steepness_penalty"])
    is_r0 = d["scale_option"] == 1
    scale = parameter("r0" if is_r0 else "ssb0", d["scale"], free["r"], *d["scale_penalty"])
    r0 = scale if is_r0 else scale / unfished
    e = [value(f"recruitment_deviation.{FIRST + t}", 0.0) * free["e"] for t in years[1:]]
    e, n, expected = [-sum(e), *e], np.zeros((n_years, AGES)), []
    for a in range(1, AGES):
        n[0, a] = parameter(f"first_numbers.{a + 1}", d["first_n"][a], free["n"], 0, 0)
    for t in years:
        before = max(t - 1, 0)
        ssb = n[before] * eggs[before] @ np.exp(-d["spawning"] * z[before])
        expected.append(4 * h * r0 * ssb / (r0 * unfished * (1 - h) + (5 * h - 1) * ssb))
        n[t, 0] = expected[t] * math.exp(e[t])
        if t:
            alive = n[t - 1] * np.exp(-z[t - 1])
            n[t, 1:] = alive[:-1]
            n[t, -1] += alive[-1]
        part = lognormal(n[t, 0], expected[t], d["recruitment_cv"][t])
        part += kappa * (HALF_LOG_TWO_PI + math.log(expected[t]))
        total += free["e"] * d["recruitment_lambda"] * part
    centre = equilibrium(expected[0], z[0]) if d["first_n_option"] == 1 else d["first_n"]
    weight, cv = d["first_n_penalty"]
    part = (np.log(centre) + np.log(n[0] / centre) ** 2 / (2 * sd(cv) ** 2)).sum()
    total += free["n"] * weight * (math.log(sd(cv)) + kappa * HALF_LOG_TWO_PI + part)

    mean = n * (1 - np.exp(-z)) / z
    for f, k in np.ndindex(2, 2):
        own, table = (
            slice(*(d["fleet_ages"][:, f] - [1, 0]).astype(int)),
            d[("landings", "discards")[k]][f],
        )
        weight, some = d["catch_lambda"][k, f], [t for t in years if table[t, -1] > 0]
        for t in some[-1:] if k else some:
            total += weight * kappa * (HALF_LOG_TWO_PI + math.log(table[t, -1]))
        for t in years:
            caught = (mean[t] * (kept, thrown)[k][f, t])[own]
            predicted = caught @ weights(d["pointers"][2 * f + k])[t, own]
            total += weight * lognormal(
                table[t, -1] + 1e-5, predicted + 1e-5, d["catch_cv"][k, t, f]
            )
            shares = table[t, own] / table[t, own].sum() if t in some else 0 * caught
            counted = released[f, t, own] > 0 if k else True
            total += multinomial(d["sample_size"][k, t, f], shares, caught, counted)

    for i, name in enumerate(("spring", "idle", "logbook", "young")):
        if not d["used"][i]:
            continue
        rows, own = d["surveys"][i], slice(*(d["index_ages"][:, i] - [1, 0]).astype(int))
        pattern = selectivity(f"index_{i + 1}", d["index_forms"][i], d["index_rows"][i])
        pattern = s[int(d["links"][i]) - 1] if d["links"][i] > 0 else pattern
        month, seen = d["months"][i], [t for t in years if rows[t, 1] > 0]
        fish = pattern * (mean if month == -1 else n * np.exp(-z * (month - 1) / 12))
        q = parameter(f"q.{name}", d["first_q"][i], free["q"], *d["first_q_penalty"][:, i])
        q = q * walk(f"q_step.{name}", seen, free["dq"], *d["q_step_penalty"][:, i])
        for t in seen:
            unit = {1: weights(d["index_weights"][i])[t], 2: 1}
            predicted = q[t] * (fish[t] * unit[d["units"][i]])[own].sum()
            part = lognormal(rows[t, 1], predicted, rows[t, 2])
            total += d["index_lambda"][i] * (
                part + kappa * (HALF_LOG_TWO_PI + math.log(rows[t, 1]))
            )
            if d["fits_composition"][i]:
                amounts = rows[t, 3:-1][own]
                shares = amounts / amounts.sum() if amounts.sum() > 0 else 0 * amounts
                predicted = (fish[t] * unit[d["composition_units"][i]])[own]
                total += multinomial(rows[t, -1], shares, predicted)
    return total
