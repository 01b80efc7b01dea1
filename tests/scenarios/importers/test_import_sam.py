"""`shoal import-sam`: each setting against a transcription of the likelihood that it defines."""

import json
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm
from typer.testing import CliRunner

from shoal.ensemble import Study, run
from shoal.ensemble.cli import app
from shoal.scenarios.errors import InputError
from shoal.scenarios.importers.sam import import_folder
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
}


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
    notes = import_folder(folder, out)
    return notes, prepare(Study.from_file(out)).assessments[0]


def study_keys(folder):
    """The imported study, without its name and paths."""
    keys = imported(folder)[1].scenario.settings.model_dump(exclude_unset=True)
    keys["data"] = {k: v for k, v in keys["data"].items() if not isinstance(v, str)}
    return keys


def fleet_columns():
    """The columns of the matrices that the catch and each survey use."""
    surveys = SURVEYS.values()
    return [range(N_AGES), *(np.arange(v.shape[1]) + max(age - 1, 0) for age, _, v in surveys)]


def keyed_values(config, assessment, p):
    """The value of each key of each setting, from the first place where the model uses it."""
    values = {}

    def take(setting, keys, slots):
        for key, slot in zip(keys, slots, strict=True):
            if key is not None and key >= 0:
                values.setdefault((setting, key), float(slot))

    states = config["keyLogFsta"][0]
    youngest = [states.index(state) for state in range(max(states) + 1)]
    take("keyVarF", [config["keyVarF"][0][age] for age in youngest], p["f_sd"])
    take("keyVarLogN", config["keyVarLogN"], [p["recruitment_sd"], *p["survival_sd"]])
    fished = [
        key if state >= 0 else X for key, state in zip(config["keyVarObs"][0], states, strict=True)
    ]
    take("keyVarObs", fished, p["catch_sd"])
    channels = assessment.channels[N_AGES:]
    cells = [(1 + list(SURVEYS).index(c.series), (c.age or 1) - 1) for c in channels]
    for setting, name in (("keyLogFpar", "q"), ("keyQpow", "power"), ("keyVarObs", "index_sd")):
        take(setting, [config[setting][fleet][age] for fleet, age in cells], p[name])
    fleets = zip(config["obsCorStruct"], config["keyCorObs"], fleet_columns(), strict=True)
    steps = [row[age] for kind, row, ages in fleets if kind == "AR" for age in ages[:-1]]
    take("keyCorObs", steps, -np.log2(p.get("age_rho", [])))
    multiplier = np.broadcast_to(p["catch_multiplier"], (N_AGES, N_YEARS))
    for year, keys in zip(config["keyScaledYears"], config["keyParScaledYA"], strict=True):
        take("keyParScaledYA", keys, multiplier[:, year - FIRST])
    if config["corFlag"]:
        values["rho"] = float(p["f_rho"])
    for name in ["", "ab", "ab", "a"][config["stockRecruitmentModelCode"]]:
        values[name] = float(p[f"recruitment_{name}"])
    return values


def log_joint(config, tables, values, log_n, log_states):
    """The model of Nielsen and Berg (2014) and Berg and Nielsen (2016), by year and then age."""

    def at(setting, keys):
        return np.array([values.get((setting, key), 1.0) for key in keys])

    states = np.array(config["keyLogFsta"][0])
    n, f = np.exp(log_n), np.where(states >= 0, np.exp(log_states[:, states]), 0)
    z = f + tables["nm"]
    spawners = n * np.exp(-f * tables["pf"] - tables["nm"] * tables["pm"])
    ssb = (spawners * tables["sw"] * tables["mo"]).sum(1)

    each = np.arange(states.max() + 1)
    apart, rho = np.abs(each[:, None] - each), values.get("rho", 0.0)
    correlation = [apart == 0, np.where(apart, rho, 1), rho**apart][config["corFlag"]]
    sd = at("keyVarF", [config["keyVarF"][0][list(states).index(state)] for state in each])
    steps = np.diff(log_states, axis=0)
    total = multivariate_normal(cov=correlation * np.outer(sd, sd)).logpdf(steps).sum()

    a, b = values.get("a", 1.0), values.get("b", 1.0)
    for y in range(1, N_YEARS):
        s, alive = ssb[max(y - config["minAge"], 0)], n[y - 1] * np.exp(-z[y - 1])
        curves = [n[y - 1, 0], a * s * np.exp(-b * s), a * s / (1 + b * s), a]
        mean = np.array([curves[config["stockRecruitmentModelCode"]], *alive[:-1]])
        mean[-1] += alive[-1] * config["maxAgePlusGroup"][0]
        total += norm.logpdf(log_n[y], np.log(mean), at("keyVarLogN", config["keyVarLogN"])).sum()

    catch = f / z * (1 - np.exp(-z)) * n
    for year, keys in zip(config["keyScaledYears"], config["keyParScaledYA"], strict=True):
        catch[year - FIRST] /= at("keyParScaledYA", keys)
    caught = np.pad(tables["cn"], ((0, 1), (N_AGES - tables["cn"].shape[1], 0)))
    fleets = [(caught * (states >= 0), catch)]
    for fleet, (age, times, observed) in enumerate(SURVEYS.values(), 1):
        present, ages = n * np.exp(-z * np.mean(times)), fleet_columns()[fleet]
        x = present[:, ages]
        if age < 0:
            totals = {0: ssb, 5: (present * tables["sw"]).sum(1), 6: present.sum(1)}
            x = totals[config["keyBiomassTreat"][fleet]][:, None]
        elif config["maxAgePlusGroup"][fleet]:
            x[:, -1] = present[:, ages[-1] :].sum(1)
        q, power = (at(key, np.take(config[key][fleet], ages)) for key in ("keyLogFpar", "keyQpow"))
        fleets.append((observed, q * x**power))
    for fleet, (observed, expected) in enumerate(fleets):
        ages = fleet_columns()[fleet]
        sd = at("keyVarObs", np.take(config["keyVarObs"][fleet], ages))
        correlation = np.eye(len(ages))
        if config["obsCorStruct"][fleet] == "AR":
            keys = [config["keyCorObs"][fleet][age] for age in ages[:-1]]
            place = np.cumsum([0, *at("keyCorObs", keys)])
            correlation = 0.5 ** np.abs(place[:, None] - place)
        for row, mean in zip(observed, expected, strict=True):
            if (seen := row > 0).any():
                covariance = (correlation * np.outer(sd, sd))[np.ix_(seen, seen)]
                total += multivariate_normal(cov=covariance).logpdf(np.log(row[seen] / mean[seen]))
    return total


def assert_same_likelihood(folder, config, tables=TABLES):
    assessment = imported(folder)[1]
    problem, count = assessment.problem(32), len(assessment.free)
    random = np.random.default_rng(1)
    theta = assessment.starts(32)[0] + random.normal(0, 0.1, 32)
    states = assessment.states + random.normal(0, 0.1, assessment.states.shape)
    p = {name: np.asarray(value) for name, value in problem.parameters(theta).items()}
    values = keyed_values(config, assessment, p)
    assert count == problem.estimated.sum() == len(values) == len(set(values.values()))
    expected = -log_joint(config, tables, values, states[:N_AGES].T, states[N_AGES:].T)
    assert_allclose(problem.joint(theta, states), expected, rtol=1e-10)


def first_row(keys):
    return [keys, NONE, NONE, NONE]


SETTINGS = {
    "independent F": {"corFlag": 0},
    "equally correlated F": {"corFlag": 1},
    "no plus group": {"maxAgePlusGroup": [0, 0, 0, 0]},
    "plus group in a survey": {"maxAgePlusGroup": [1, 1, 0, 0]},
    "F states out of order": {
        "keyLogFsta": first_row([1, 0, 2, 2, 1]),
        "keyVarF": first_row([2, 0, 1, 1, 0]),
    },
    "process variances": {"keyVarLogN": [1, 1, 0, 2, 0]},
    "q across fleets, and fixed": {
        "keyLogFpar": [NONE, [0, 1, X, 2, X], [X, 1, 3, 2, X], NONE],
    },
    "powers": {"keyQpow": [NONE, [0, 1, X, X, X], [X, 1, X, 2, X], [3, X, X, X, X]]},
    "variances across fleets": {
        "keyVarObs": [[0, 1, 1, 2, 2], [3, 1, 4, 4, X], [X, 4, 5, 5, X], [0, X, X, X, X]],
    },
    "Ricker": {"stockRecruitmentModelCode": 1},
    "Beverton-Holt": {"stockRecruitmentModelCode": 2},
    "constant recruitment": {"stockRecruitmentModelCode": 3},
    "scaled years": {
        "noScaledYears": 2,
        "keyScaledYears": [2005, 2002],
        "keyParScaledYA": [[1] * 5, [0] * 5],
    },
    "scaled years that share": {
        "noScaledYears": 3,
        "keyScaledYears": [2002, 2004, 2005],
        "keyParScaledYA": [[0] * 5, [X, 0, 0, 1, 1], [0] * 5],
    },
    "biomass index": {"keyBiomassTreat": [X, X, X, 5]},
    "index of numbers": {"keyBiomassTreat": [X, X, X, 6]},
    "AR errors": {
        "obsCorStruct": ["AR", "AR", "AR", "ID"],
        "keyCorObs": [[0, 0, 1, 2], [3, 1, 4, X], [X, 4, 5, X], [X] * 4],
    },
    "an age that is not fished, and AR errors": {
        "keyLogFsta": first_row([X, 0, 1, 2, 2]),
        "keyVarF": first_row([X, 0, 0, 1, 1]),
        "keyVarObs": [[X, 0, 0, 4, 4], *DEFAULTS["keyVarObs"][1:]],
        "obsCorStruct": ["AR", "ID", "ID", "ID"],
        "keyCorObs": [[X, 0, 1, 1], *DEFAULTS["keyCorObs"][1:]],
    },
}


@pytest.mark.parametrize("case", SETTINGS)
def test_each_setting_gives_its_likelihood(tmp_path, float64, case):
    config = DEFAULTS | SETTINGS[case]
    assert_same_likelihood(write_folder(tmp_path / "stock", config | SWITCHED_OFF), config)


def test_without_a_configuration_the_defaults_apply(tmp_path, float64):
    assert_same_likelihood(write_folder(tmp_path / "stock", None), DEFAULTS)


@pytest.mark.parametrize("states", [[X, 0, 1, 2, 2], [0, 0, 1, 2, 2]], ids=["default", "fished"])
def test_a_survey_may_be_younger_than_the_catch(tmp_path, float64, states):
    tables = TABLES | {name: TABLES[name][:, 1:] for name in ("cn", "cw")}
    config = DEFAULTS | {
        "keyLogFsta": first_row(states),
        "keyVarObs": [[X, 0, 0, 0, 0], *DEFAULTS["keyVarObs"][1:]],
    }
    folder = write_folder(tmp_path / "stock", None if X in states else config, tables)
    assert_same_likelihood(folder, config, tables)


def test_fbar_ages(tmp_path):
    chosen = imported(write_folder(tmp_path / "chosen", {"fbarRange": [2, 3]}))[1]
    assert_allclose(chosen.model.biology.fbar_share, [0, 0.5, 0.5, 0, 0])
    # Summed log catch x summed weight has the shares 0.04, 0.11, 0.17, 0.27 and 0.41.
    usual = imported(write_folder(tmp_path / "usual", None))[1]
    assert usual.scenario.settings.data.fbar_ages == [3, 5]


@pytest.mark.parametrize(
    "change",
    [{"maxAgePlusGroup": 1}, {"corFlag": [2, 0, 0, 0]}, {"keyBiomassTreat": []}, {"minAge": 1.0}],
    ids=str,
)
def test_other_spellings_of_a_setting(tmp_path, change):
    usual = study_keys(write_folder(tmp_path / "usual", DEFAULTS))
    assert study_keys(write_folder(tmp_path / "other", DEFAULTS | change)) == usual


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_saved_on_windows(tmp_path, encoding):
    config = DEFAULTS | SETTINGS["AR errors"]
    folder = write_folder(tmp_path / "windows", None)
    text = "# Nordsøen\n" + config_text(config).replace(" ", "\t")
    (folder / "MODEL.CFG").write_text(text, encoding=encoding, newline="\r\n")
    assert study_keys(folder) == study_keys(write_folder(tmp_path / "usual", config))


def test_comments_may_mix_encodings(tmp_path):
    folder = write_folder(tmp_path / "stock", None)
    comments = "# マサバ太平洋系群\n".encode() + "# Nordsøen\n".encode("cp1252")
    (folder / "model.cfg").write_bytes(comments + b"$corFlag\n1\n")
    assert study_keys(folder)["sam"]["f_correlation"] == "equal"


@pytest.mark.parametrize("given", [".", "data"])
def test_data_and_conf_folders(tmp_path, given):
    config = DEFAULTS | {"corFlag": 1}
    folder = write_folder(tmp_path / "nested", config, data="data", conf="conf")
    assert study_keys(folder / given) == study_keys(write_folder(tmp_path / "flat", config))


def test_the_study_is_commented_and_moves_with_its_data(tmp_path):
    folder = write_folder(tmp_path / "stock", DEFAULTS, data="data", conf="conf")
    result = CliRunner().invoke(app, ["import-sam", str(folder), "--out", str(folder / "s.toml")])
    assert result.exit_code == 0
    study = folder.rename(tmp_path / "moved") / "s.toml"
    assert re.search(r"^f_groups = \[0, 1, 2, 3, 3\] +# keyLogFsta$", study.read_text(), re.M)
    assert prepare(Study.from_file(study)).assessments[0].years == range(2000, 2009)


def test_what_is_left_out_is_noted(tmp_path):
    tables = {name: TABLES[name] for name in ("cn", "sw", "mo", "nm")}
    folder = write_folder(tmp_path / "stock", None, tables | {"lf": TABLES["mo"]})
    (folder / "tags.dat").touch()
    (folder / "model.R").touch()
    notes, assessment = imported(folder)
    study = (tmp_path / "studies/stock.toml").read_text()
    for name in ("cw.dat", "pf.dat", "pm.dat", "lf.dat", "tags.dat", "model.R", "model.cfg"):
        assert name in " ".join(notes)
        assert re.search(f"^# .*{name}", study, re.M)
    assert assessment.model.biology.f_before_spawning is None


@pytest.mark.parametrize(("treat", "noted"), [(0, False), (5, True)])
def test_the_timing_of_total_biomass_is_noted(tmp_path, treat, noted):
    notes, _ = imported(write_folder(tmp_path / "stock", {"keyBiomassTreat": [X, X, X, treat]}))
    assert any("Eggs" in note and "timing = 0" in note for note in notes) == noted


def test_the_correlation_of_a_step_may_be_fixed_at_zero(tmp_path):
    study = imported(write_folder(tmp_path / "stock", DEFAULTS | SETTINGS["AR errors"]))[1]
    keys = tomllib.loads((tmp_path / "studies/stock.toml").read_text())
    keys["sam"]["catch_rho"] = [0, "estimate", 0.3]
    (fixed,) = prepare(Study(keys, tmp_path / "studies")).assessments
    assert fixed.entries["age_rho"][:4] == [0, 0, study.entries["age_rho"][2], 0.3]
    keys["sam"]["catch_rho"] = [-0.1, "estimate", 0.3]
    with pytest.raises(InputError, match=r"catch_rho: -0\.1 is not possible"):
        prepare(Study(keys, tmp_path / "studies"))


def refusal(folder):
    out = folder.parent / "refused.toml"
    with pytest.raises(InputError) as caught:
        import_folder(folder, out)
    assert not out.exists()
    return str(caught.value)


LACKING = {
    "corFlag": 3,
    "obsCorStruct": ["ID", "US", "ID", "ID"],
    "stockRecruitmentModelCode": 61,
    "keyBiomassTreat": [X, X, X, 2],
    "obsLikelihoodFlag": ["ALN", "LN", "LN", "LN"],
    "fixVarToWeight": 1,
    "fracMixF": 0.05,
    "fracMixN": [0, 0.1, 0, 0, 0],
    "fracMixObs": [0, 0, 0, 1],
    "predVarObsLink": first_row([0] * 5),
    "stockWeightModel": 1,
    "catchWeightModel": 2,
    "matureModel": 1,
    "mortalityModel": 1,
    "keyXtraSd": [[1, 2003, 2, 0]],
    "logNMeanAssumption": [1, 0],
    "initState": 1,
    "recruitmentAutocorrelation": 1,
    "keyLogFmu": first_row([0] * 5),
    "seasonTimes": [0, 0.5, 1],
    "aSettingOfALaterVersion": 0,
}


def test_every_setting_that_shoal_lacks_is_named_at_once(tmp_path):
    message = refusal(write_folder(tmp_path / "stock", DEFAULTS | LACKING))
    assert sorted(re.findall(r"model\.cfg, line \d+: (\w+):", message)) == sorted(LACKING)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corflag": 1}, "corflag: .* Did you mean corFlag"),
        ({"obsCorStruct": ["", "US", "ID", "ID"]}, "obsCorStruct: "),
        ({"obsCorStruct": ["ID"] * 3}, "obsCorStruct: 3 values"),
        ({"obsCorStruct": ["ID", "AR", "ID", "ID"]}, "keyCorObs: .*Spring.* age 1 to 2"),
        ({"stockRecruitmentModelCode": 3, "constRecBreaks": 2004}, "constRecBreaks: "),
        ({"maxAge": 4}, "maxAge: 4, but .* ages 1-5"),
        ({"maxAgePlusGroup": 2}, "maxAgePlusGroup: give 1"),
        ({"keyLogFsta": [[0, 1, 2, 3, 3], [4] * 5, NONE, NONE]}, "keyLogFsta: a second fleet"),
        ({"keyLogFsta": first_row([0, 1, 3, 3, 3])}, "keyLogFsta: .* without a gap"),
        ({"keyLogFsta": first_row([0, 1, 2, 3, 3])[:3]}, "keyLogFsta: 3 rows, where 4"),
        ({"keyVarF": first_row([0, X, 0, 0, 0])}, "keyVarF: age 2 is fished"),
        ({"keyVarLogN": [0, 1, 1.5, 1, 1]}, "keyVarLogN: .*1.5.* not a whole number"),
        ({"keyVarObs": first_row([0] * 5)}, "keyVarObs: .*Spring.* no variance at age 1"),
        ({"keyQpow": first_row([0] * 5)}, "keyQpow: the first row is the catch"),
        ({"keyBiomassTreat": [X, 0, X, 0]}, "keyBiomassTreat: .*Spring.* is by age"),
        (SETTINGS["powers"] | SETTINGS["biomass index"], "keyQpow: .*Eggs"),
        ({"noScaledYears": 1}, "keyScaledYears: 0 values"),
        (SETTINGS["scaled years"] | {"keyScaledYears": [1990, 2002]}, "keyScaledYears.* 1990"),
        ({"fbarRange": [4, 6]}, "fbarRange: give two of ages 1-5"),
    ],
    ids=lambda value: value.partition(":")[0] if isinstance(value, str) else "",
)
def test_faults_name_their_setting(tmp_path, change, message):
    assert re.search(message, refusal(write_folder(tmp_path / "stock", DEFAULTS | change)))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("nm.dat", None, "no nm.dat"),
        ("model.cfg", "# Min age\n1\n# Max age\n5\n", "line 2: .* ADMB"),
        ("model.cfg", "$corFlag\n1\n$corFlag\n2\n", "line 3: corFlag is also set on line 1"),
        ("model.cfg", "# Nothing\n", "no settings"),
        ("final.cfg", "$corFlag\n1\n", "final.cfg: only model.cfg is read"),
        ("data/cn.dat", "Another\n", "there is also"),
    ],
)
def test_faults_in_the_folder(tmp_path, name, text, message):
    folder = write_folder(tmp_path / "stock", None, conf="data")
    (folder / name).unlink() if text is None else (folder / name).write_text(text)
    assert re.search(message, refusal(folder))


@pytest.mark.parametrize(
    ("age", "values", "message"),
    [
        (4, np.ones((5, 3)), "a survey has age 6"),
        (1, np.ones((11, 2)), "Other.* 1998.* before the first catch"),
        (1, -np.ones((5, 2)), "Other.* has no values"),
    ],
    ids=["older than the catch", "earlier than the catch", "empty"],
)
def test_surveys_that_cannot_be_followed(tmp_path, age, values, message):
    surveys = {"Other": (age, (0, 1), values), **SURVEYS}
    assert re.search(message, refusal(write_folder(tmp_path / "stock", None, surveys=surveys)))


def test_an_existing_study_is_kept(tmp_path):
    (out := tmp_path / "study.toml").write_text("# Edited")
    with pytest.raises(InputError, match="already exists"):
        import_folder(write_folder(tmp_path / "stock", None), out)
    assert out.read_text() == "# Edited"


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("fuzzed") / "stock", None)


RICH = DEFAULTS | SETTINGS["AR errors"] | SETTINGS["scaled years that share"] | SETTINGS["powers"]
WORDS = re.findall(r"\S+|\n", config_text(RICH).replace("# What it means\n", ""))
KEYS = ["-1", "0", "1", "2", "3", "6", "NA"]
JUNK = [
    "",
    "\n",
    "#",
    "$",
    '"',
    '"AR"',
    "$corFlag",
    "1e308",
    "nan",
    "999999999",
    "2008",
    "年",
    "\0",
]


@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_a_damaged_configuration_is_imported_or_refused_cleanly(fuzzed, random):
    words = WORDS.copy()
    numbers = [i for i, word in enumerate(words) if word in KEYS]
    for _ in range(random.randint(1, 4)):
        words[random.choice(numbers)] = random.choice(KEYS)
    if random.random() < 0.5:
        start = random.randrange(len(words))
        words[start : start + random.choice([0, 1, 1, 6, 999])] = [random.choice(JUNK)]
    (fuzzed / "model.cfg").write_text(" ".join(words), encoding="utf-8")
    (out := fuzzed / "study.toml").unlink(missing_ok=True)
    try:
        import_folder(fuzzed, out)
    except InputError as error:
        assert str(error).startswith(str(fuzzed))
        assert not out.exists()
    else:
        assert Study(tomllib.loads(out.read_text(encoding="utf-8")), fuzzed).n_fits == 1


def test_north_sea_cod_gives_the_likelihood_of_the_package(shared, tmp_path):
    import_folder(shared / "data/north_sea_cod", tmp_path / "cod.toml")
    (fit,) = run(tmp_path / "cod.toml").fits.itertuples()
    assert (fit.status, fit.n_parameters) == ("converged", 34)
    assert fit.objective == pytest.approx(145.5167, abs=1e-4)
