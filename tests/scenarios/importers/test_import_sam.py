"""`shoal import-sam` on folders: each setting against the likelihood that it defines."""

import re
import shutil
import tomllib

import numpy as np
import pytest
from helpers import quick
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sam_package import (
    DEFAULTS,
    NONE,
    SURVEYS,
    SWITCHED_OFF,
    TABLES,
    TAGS,
    WEIGHTS,
    Vectors,
    X,
    config_text,
    first_row,
    imported,
    lines,
    log_joint,
    refusal,
    study_keys,
    with_tags,
    write_folder,
    write_rows,
)
from typer.testing import CliRunner

from shoal.ensemble import Study, run
from shoal.ensemble.cli import app
from shoal.kernels.parameters import to_theta
from shoal.kernels.problem import Problem
from shoal.scenarios.errors import InputError
from shoal.scenarios.importers.sam import import_assessment
from shoal.scenarios.importers.sam.folder import read_folder
from shoal.scenarios.importers.sam.translation import translate
from shoal.scenarios.preparation.prepare import prepare


def assert_same_likelihood(folder, config, held=(), new_shape=False, **data):
    """At random values of the package's parameters, which must be all that the study estimates."""
    assessment, p = imported(folder)[1], Vectors()
    p.update(held)
    states = assessment.states + p.random.normal(0, 0.1, assessment.states.shape)
    expected = -log_joint(config, p, states[:5].T, states[5:].T, **data)
    found = translate(read_folder(folder, []), "", []).parameters
    values = {found.names[s]: found.natural(s, value) for s, value in p.items() if s not in held}
    problem = assessment.problem(40)
    estimated = [f.name for f, on in zip(assessment.free, problem.estimated, strict=False) if on]
    assert sorted(estimated) == sorted(values) and len(values) == len(p) - len(held)
    theta = to_theta(assessment.free, {f.name: f.start for f in assessment.free} | values, 40)
    # Single operations are compiled once for all the tests with the usual shape.
    joint = quick(Problem.joint) if new_shape else Problem.joint
    assert_allclose(joint(problem, theta, states), expected, rtol=1e-10)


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
    "unstructured errors": {"obsCorStruct": ["US", "ID", "US", "ID"]},
    "extra sds": {
        "keyXtraSd": [[1, 2001, 2, 0], [1, 2001, 2, 1], [1, 2002, 2, 1], [2, 2003, 1, 0]],
    },
    "recruitment by periods": {"stockRecruitmentModelCode": 3, "constRecBreaks": [2002, 2005.5]},
    **{f"recruitment {code}": {"stockRecruitmentModelCode": code} for code in range(61, 70)},
    "a given corner": {"stockRecruitmentModelCode": 63, "hockeyStickCurve": 20},
    "an index of Fbar": {"keyBiomassTreat": [X, X, X, 10]},
    "the mean and the mode": {"logNMeanAssumption": [1, 2]},
    "a first year with a density": {"initState": 1},
}


@pytest.mark.parametrize("case", SETTINGS)
def test_each_setting_gives_its_likelihood(tmp_path, float64, case):
    config = DEFAULTS | SETTINGS[case]
    written = SWITCHED_OFF | config | {"hockeyStickCurve": config.get("hockeyStickCurve")}
    new_shape = case.startswith(("unstructured", "a first year"))
    assert_same_likelihood(write_folder(tmp_path / "stock", written), config, new_shape=new_shape)


# Where variances depend on the states, each missing cell would be one more state.
FULL = TABLES | {"cn": np.maximum(TABLES["cn"], 9), "lf": TABLES["mo"], "lw": 2 * TABLES["cw"]}
WHOLE = {name: (age, times, np.abs(values)) for name, (age, times, values) in SURVEYS.items()}


@pytest.mark.parametrize("code", [1, 2, 3, 4])
def test_indices_of_the_catch_and_of_fishable_biomass(tmp_path, float64, code):
    config = DEFAULTS | {"keyBiomassTreat": [X, X, X, code]}
    config |= SETTINGS["powers"] if code == 2 else {}
    tables = FULL | {name: np.vstack([FULL[name], FULL[name][0]]) for name in ("cn", "cw", "lw")}
    folder = write_folder(tmp_path / "stock", config, tables, WHOLE)
    assert_same_likelihood(folder, config, tables=tables, surveys=WHOLE)


def test_variances_that_follow_the_prediction(tmp_path, float64):
    links = [[0, 0, 1, 1, 1], [X, 1, 2, 2, None], [None] * 5, [None] * 5]
    config = DEFAULTS | SETTINGS["extra sds"] | {"predVarObsLink": links}
    config["keyVarObs"] = [[0] * 5, [4, 1, 1, 1, X], *DEFAULTS["keyVarObs"][2:]]
    folder = write_rows(write_folder(tmp_path / "stock", config, FULL, WHOLE), weights=WEIGHTS)
    assert_same_likelihood(
        folder, config, new_shape=True, tables=FULL, surveys=WHOLE, weights=WEIGHTS
    )


@pytest.mark.parametrize("flags", [0, 1, [1, 0, 0, 1]], ids=str)
def test_weights(tmp_path, float64, flags):
    config = DEFAULTS | SETTINGS["AR errors"] | {"fixVarToWeight": flags}
    folder = write_rows(write_folder(tmp_path / "stock", config), weights=WEIGHTS)
    assert_same_likelihood(folder, config, weights=WEIGHTS)


def test_tags(tmp_path, float64):
    folder = write_rows(write_folder(tmp_path / "stock", with_tags(DEFAULTS)), tags=TAGS)
    assert_same_likelihood(folder, with_tags(DEFAULTS), new_shape=True, tags=TAGS)


def test_held_parameters(tmp_path, float64):
    config = DEFAULTS | SETTINGS["AR errors"] | SETTINGS["powers"] | SETTINGS["recruitment 61"]
    held = {("itrans_rho", 0): 5, ("logSdLogN", 1): -8, ("rec_pars", 0): 7, ("rec_pars", 1): 8}
    held |= {("transfIRARdist", 1): 0.3, ("logFpar", 3): -2, ("logQpow", 1): 0.1}
    rows = [(name, index + 1, value) for (name, index), value in held.items()]
    folder = write_rows(write_folder(tmp_path / "stock", config), fixed=rows)
    assert_same_likelihood(folder, config, held)


def second_row(name, first, second, summed=NONE):
    return {name: [first, second, *DEFAULTS[name][1:], summed]}


TWO_FLEETS = DEFAULTS | {
    **second_row("keyLogFsta", [0, 1, 2, 3, 3], [X, 4, 5, 6, 6]),
    **second_row("keyVarF", [0, 1, 1, 1, 1], [X, 1, 2, 2, 2]),
    **second_row("keyVarObs", [0] * 5, [X, 4, 4, 0, 0]),
    **second_row("keyLogFpar", NONE, NONE),
    **second_row("keyQpow", NONE, NONE),
    **second_row("keyCorObs", [None] * 4, [X, 0, 0, 1], [X] * 4),
    **second_row("obsCorStruct", "ID", "AR", "NA"),
    **second_row("maxAgePlusGroup", 1, 1, 1),
    **second_row("keyBiomassTreat", X, X, X),
    "corFlag": [0, 2],
}
BY_FLEET = {name: TABLES[name] for name in ("sw", "mo", "nm", "pm", "cw")} | {
    "cn_00001": FULL["cn"],
    "cn_00002": FULL["cn"][::-1] / 2,
    "pf_00001": TABLES["pf"],
    "pf_00002": 2 * TABLES["pf"],
    "cn_sum": 1.4 * FULL["cn"][:3],
}


def test_several_fleets_and_their_sum(tmp_path, float64):
    folder = write_folder(tmp_path / "stock", TWO_FLEETS, BY_FLEET, WHOLE)
    assert_same_likelihood(folder, TWO_FLEETS, new_shape=True, tables=BY_FLEET, surveys=WHOLE)


@pytest.mark.parametrize(
    ("block", "parts"),
    [("#'@sumof\n#' c(1, 2)", (0, 1)), ("#' @sumof 2:1", (0, 1)), ("#'@sumof\n#'2L", (1,))],
)
def test_the_fleets_of_a_sum_are_read_without_r(tmp_path, block, parts):
    folder = write_folder(tmp_path / "stock", TWO_FLEETS, BY_FLEET)
    with (folder / "cn_sum.dat").open("a", encoding="utf-8") as file:
        file.write(block)
    assert read_folder(folder, []).fleets[-1].parts == parts


@pytest.mark.parametrize(
    ("name", "block", "message"),
    [
        ("cn_00001.dat", "#' @weight\n#' matrix(1, 8, 5)", 'line 14: the block "@weight"'),
        ("survey.dat", "##'@cov\n##' list()", 'the block "@cov"'),
        ("sw.dat", "  #' @cov-weight", 'the block "@cov-weight"'),
        ("cn_00002.dat", "#' @sumof\n#' 1", 'the block "@sumof"'),
        ("cn_sum.dat", "#' @sumof\n#' seq(1, 2)", "line 9: @sumof is R code"),
        ("cn_sum.dat", "#' @sumof\n#' 1:3", "must name catch fleets"),
        ("cn_sum.dat", "#' @sumof\n#' 1:2\n#' @weight\n#' 1", 'the block "@weight"'),
    ],
)
def test_blocks_of_r_code_are_refused(tmp_path, name, block, message):
    folder = write_folder(tmp_path / "stock", TWO_FLEETS, BY_FLEET)
    with (folder / name).open("a", encoding="utf-8") as file:
        file.write(block)
    assert re.search(f"{name}.*{message}", refusal(folder))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"weights": [(5, 2001, 2, 1)]}, "line 2: there is no fleet 5"),
        ({"weights": [(3, 2001, 1, 1)]}, "line 2: .* has no age 1 in 2001"),
        ({"weights": [(1, 2001, 2, 1), (1, 2001, 2, 3)]}, "line 3: a second weight"),
        ({"weights": [(1, 2001, 2, 0)]}, "line 2: the weight 0 is not above 0"),
        ({"weights": [(1, 2001.5, 2, 1)]}, "line 2, column 2: year is not a whole number"),
        ({"weights": [(1, 2001, 2, 1, 5)]}, "line 2: more cells"),
        ({"fixed": [("logSdLogn", 1, 0)]}, "no logSdLogn.1.. Did you mean `logSdLogN`"),
        ({"fixed": [("logSdLogN", 3, 0)]}, r"Its indices are \[1, 2\]"),
        ({"fixed": [("logSdLogN", 0, 0)]}, "line 2: .* counts from 1"),
        ({"fixed": [("logSdLogN", 1, "NA")]}, "value is missing"),
        ({"tags": [(2001, 2003, 1999, 9000, 300, 2, 1.5)]}, "Type is not a whole number"),
    ],
)
def test_faults_in_what_stands_for_a_script(tmp_path, rows, message):
    folder = write_rows(write_folder(tmp_path / "stock", DEFAULTS), **rows)
    assert re.search(f"{next(iter(rows))}.csv.*{message}", refusal(folder))


def test_a_bad_row_of_tags_is_named_by_its_line_in_the_users_file(tmp_path):
    tags = [*TAGS[:2], (2003, 2001, 1999, 9000, 300, 2, 1), *TAGS[2:]]
    folder = write_rows(write_folder(tmp_path / "stock", with_tags(DEFAULTS)), tags=tags)
    (folder / "tags.csv").write_text((folder / "tags.csv").read_text().replace("\n", "\n\n"))
    assert "tags.csv, line 7: the recapture is before" in refusal(folder)


def test_processes_of_biology(tmp_path):
    config = {"stockWeightModel": 2, "keyStockWeightMean": [0, 1, 2, 3, 3], "matureModel": 1}
    config |= {"keyStockWeightObsVar": [1, 0, 0, 0, 0], "keyMatureMean": [0, 1, 2, 2, 2]}
    held = [("logPhiSW", 3, 1), ("logSdLogSW", 2, -2), ("meanLogitMO", 3, 1), ("logSdMO", 1, 0)]
    folder = write_rows(write_folder(tmp_path / "stock", config), fixed=held)
    keys = study_keys(folder)["sam"]
    assert keys["weight_process"]["mean_groups"] == [0, 1, 2, 3, 3]
    assert {name: one["value"] for name, one in keys["parameters"].items()} == pytest.approx(
        {
            "weight.plus_group_link": np.e,
            "weight.observation_sd.1": np.exp(-2),
            "maturity.mean.2": 1 / (1 + np.exp(-1)),
            "maturity.precision": 500,
        }
    )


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
    assert_same_likelihood(folder, config, tables=tables)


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
    folder = write_folder(tmp_path / "stock", None, tables)
    (folder / "tags.dat").touch()
    for name in ("model.R", "weights.txt", "fit.RData"):
        (folder / name).touch()
    notes, assessment = imported(folder)
    study = (tmp_path / "studies/stock.toml").read_text()
    absent = ("cw.dat", "pf.dat", "pm.dat", "model.cfg")
    for name in (*absent, "tags.dat", "model.R", "weights.txt", "fit.RData"):
        assert name in " ".join(notes)
        assert re.search(f"^# .*{name}", study, re.M)
    assert assessment.model.biology.f_before_spawning is None


def test_landings_are_carried_over(tmp_path):
    split = {"lf": TABLES["mo"], "lw": TABLES["cw"], "dw": TABLES["cw"]}
    notes, assessment = imported(write_folder(tmp_path / "stock", None, TABLES | split))
    biology = assessment.model.biology
    assert assessment.landings.share[0] == pytest.approx(biology.maturity)
    assert assessment.landings.weight[0, :, :-1] == pytest.approx(biology.catch_weight[:, :-1])
    assert not any("landings" in note.lower() for note in notes)


@pytest.mark.parametrize("fault", ["numbers for shares", "unreadable"])
def test_faulty_landings_do_not_stop_an_import(tmp_path, fault):
    folder = write_folder(
        tmp_path / "stock", None, TABLES | {"lf": TABLES["mo"], "lw": TABLES["cw"]}
    )
    (folder / "lf.dat").write_text(
        "?" if fault == "unreadable" else (folder / "cn.dat").read_text()
    )
    notes, assessment = imported(folder)
    assert assessment.landings is None
    assert any(note.startswith("Landings and discards are left out") for note in notes)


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


LACKING = {
    "corFlag": 3,
    "stockRecruitmentModelCode": 90,
    "obsLikelihoodFlag": ["ALN", "LN", "LN", "LN"],
    "fracMixF": 0.05,
    "fracMixN": [0, 0.1, 0, 0, 0],
    "fracMixObs": [0, 0, 0, 1],
    "keyVarLogP": [0, 1],
    "mortalityModel": 3,
    "keyLogFbound_tau": first_row([0] * 5),
    "keyMortalityCovariate": [0] * 5,
    "recVarScaleDegree": 1,
    "fecundityScaling": None,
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
        ({"stockRecruitmentModelCode": 3, "constRecBreaks": "a"}, "constRecBreaks: "),
        ({"stockWeightModel": 1}, "keyStockWeightMean.* stockWeightModel needs"),
        ({"keyXtraSd": [[1, 2003, 2]]}, "keyXtraSd: 3 values"),
        ({"maxAge": 4}, "maxAge: 4, but .* ages 1-5"),
        ({"maxAgePlusGroup": 2}, "maxAgePlusGroup: give 1"),
        ({"keyLogFsta": [[0, 1, 2, 3, 3], [4] * 5, NONE, NONE]}, "keyLogFsta: row 2 is not"),
        ({"keyLogFsta": first_row([0, 1, 3, 3, 3])}, "keyLogFsta: .* without a gap"),
        ({"keyLogFsta": first_row([0, 1, 2, 3, 3])[:3]}, "keyLogFsta: 3 rows, where 4"),
        ({"keyVarF": first_row([0, X, 0, 0, 0])}, "keyVarF: age 2 is fished"),
        ({"keyVarLogN": [0, 1, 1.5, 1, 1]}, "keyVarLogN: .*1.5.* not a whole number"),
        ({"keyVarObs": first_row([0] * 5)}, "keyVarObs: .*Spring.* no variance at age 1"),
        ({"keyQpow": first_row([0] * 5)}, "keyQpow: row 1 is a catch fleet"),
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


def test_an_empty_survey_is_refused(tmp_path):
    surveys = {"Other": (1, (0, 1), -np.ones((5, 2))), **SURVEYS}
    assert "has no values" in refusal(write_folder(tmp_path / "stock", None, surveys=surveys))


def test_a_survey_may_start_before_the_catch(tmp_path, float64):
    tables = TABLES | {"cn": np.vstack([-np.ones((2, 5)), TABLES["cn"][2:]])}
    assert_same_likelihood(write_folder(tmp_path / "stock", None, tables), DEFAULTS, tables=tables)


def test_a_survey_may_be_older_than_the_catch(tmp_path, float64):
    surveys = SURVEYS | {"3rd quarter (no. 2)": (3, *SURVEYS["3rd quarter (no. 2)"][1:])}
    config = DEFAULTS | {"keyLogFpar": [NONE, [0, 1, 2, 2, X], [X, X, 3, 4, 4], [5, X, X, X, X]]}
    config["keyVarObs"] = [[0, 0, 0, 0, X], [1, 1, 1, 1, X], [X, X, 2, 2, 2], [3, X, X, X, X]]
    folder = write_folder(tmp_path / "stock", config, surveys=surveys)
    header = "Catch\n1 2\n2000 2007\n1 4\n1\n"
    (folder / "cn.dat").write_text(header + lines(TABLES["cn"][:, :4]), "utf-8")
    tables = TABLES | {"cn": TABLES["cn"] * [1, 1, 1, 1, 0]}
    assert_same_likelihood(folder, config, tables=tables, surveys=surveys)


def test_any_name_of_a_survey_stays_text(tmp_path):
    names = ["=SUM(A1)", 'Total, "all": year', "catch"]
    surveys = dict(zip(names, SURVEYS.values(), strict=True))
    _, assessment = imported(write_folder(tmp_path / "stock", None, surveys=surveys))
    assert set(assessment.index_rows) == {"survey =SUM(A1)", names[1], "survey catch"}


def test_nothing_is_replaced(tmp_path):
    folder, out = write_folder(tmp_path / "stock", None), tmp_path / "study.toml"
    (tmp_path / "study-tables").mkdir()
    (mine := tmp_path / "study-tables/indices.csv").write_text("Mine", "utf-8")
    import_assessment(folder, out)
    text = out.read_text("utf-8")
    assert '"study-tables-2/indices.csv"' in text
    with pytest.raises(InputError, match="already exists"):
        import_assessment(folder, out)
    assert (out.read_text("utf-8"), mine.read_text("utf-8")) == (text, "Mine")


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
    shutil.rmtree(place := fuzzed.parent / "study", ignore_errors=True)
    out = place / "study.toml"
    try:
        import_assessment(fuzzed, out)
    except InputError as error:
        assert str(error).startswith(str(fuzzed))
        assert not place.exists()
    else:
        assert Study.from_file(out).n_fits == 1


def test_north_sea_cod_gives_the_likelihood_of_the_package(shared, tmp_path):
    import_assessment(shared / "data/north_sea_cod", tmp_path / "cod.toml")
    (fit,) = run(tmp_path / "cod.toml").fits.itertuples()
    assert (fit.status, fit.n_parameters) == ("converged", 34)
    assert fit.objective == pytest.approx(145.5167, abs=1e-4)
