"""Against R 4.2.2, mgcv 1.8-41 and nwfscSurvey 2.8.2, on two real data sets and a simulated one."""

import json
import re
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from shoal.ensemble import make_indices

GLM, GAM = 1e-6, 1e-4
SMOOTH = r"s\((\w+),[^)]*\)"
ERRORS = ("relative", "relative_se_log", "relative_lower", "relative_upper")


def terms_of(formula):
    return re.sub(r"I\((.*?)\)", r"\1", re.sub(SMOOTH, r"s(\1)", formula)).split(" + ")


def case(shared, name):
    """R's answers, and a recipe for the same rows, with R's folds."""
    folder = shared / "cases/cpue" / name
    if name == "logbook_sim":
        rows = {"file": str(folder / "nights.csv"), "catch": "catch_t", "effort": "hauls"}
        rows |= {"factors": ["month", "area", "vessel"], "logged": {"log_tonnage": "tonnage"}}
        recipe = {"rows": rows}
    else:
        recipe = tomllib.loads((shared / f"studies/{name}_index.toml").read_text())
        for table in {"rows", "strata"} & recipe.keys():
            recipe[table]["file"] = str(shared / "studies" / recipe[table]["file"])
    recipe["rows"] = {"factors": ["pass", "vessel"]} | recipe["rows"] | {"zero_catches": "drop"}
    return json.loads((folder / "expected.json").read_text()), recipe | {
        "choice": {"shuffle": False}
    }


def model_for(expected, terms, presence=None, **keys):
    fits = [*expected["positive_models"], *expected.get("presence_models", [])]
    knots = {s["of"]: [float(k) for k in s["knots"]] for m in fits for s in m.get("smooths", [])}
    smoothed = re.findall(SMOOTH, f"{terms} {presence}")
    model = {"family": "lognormal", "terms": terms_of(terms), **keys}
    if presence:
        model |= {"family": "delta_lognormal", "presence_terms": terms_of(presence)}
    return model | {"knots": {name: knots[name] for name in smoothed}}


def check_index(table, values, unit, tolerance):
    assert table["year"].tolist() == values["year"]
    assert_allclose(table["absolute"] * unit, values["index"], tolerance)
    assert_allclose(table["absolute_se_log"], values["se_log"], tolerance)
    for column in set(ERRORS) & set(table):
        assert_allclose(table[column], values[column], tolerance)


def of(table, **wanted):
    return table.loc[np.all([table[key] == value for key, value in wanted.items()], axis=0)]


def test_the_bigeye_recipe(shared):
    expected, _ = case(shared, "bigeye")
    made, indices = make_indices(shared / "studies/bigeye_index.toml"), expected["indices"]
    assert made.models["aic"].round(1).tolist() == [18453.5, 18493.0]
    for name, reference in (("main", "joint_link"), ("year_month", "year_month_link")):
        values = indices[reference]["values"]
        check_index(of(made.estimates, index=name), values, 1000, GLM)
        own = of(made.indices, index=name)
        assert_allclose(own["value"], values["relative"], GLM)
        assert_allclose(np.log1p(own["cv"] ** 2) ** 0.5, values["relative_se_log"], GLM)
    for flag in ("JPN", "KOR", "TWN"):
        own, values = of(made.by_fleet, index="main", fleet=flag), indices[f"only_{flag}"]["values"]
        own = own.assign(relative=own["value"], relative_se_log=np.log1p(own["cv"] ** 2) ** 0.5)
        check_index(
            own.assign(relative_lower=own["lower"], relative_upper=own["upper"]), values, 1000, GLM
        )
    flags = of(made.effects, model="main", term="flag")["effect"].to_numpy()
    assert_allclose(flags[1:] - flags[0], list(expected["flag_effects"].values()), GLM)
    for column in ("ratio_of_sums", "mean_of_ratios"):
        assert_allclose(made.nominal[column] * 1000, expected["nominal"][column], GLM)
    notices = " ".join(made.notices)
    assert "100 of 9,254 rows" in notices and "`year:flag` lowers the AIC by 249.5" in notices


def test_the_lingcod_recipe(shared):
    expected, _ = case(shared, "lingcod")
    made, swept = make_indices(shared / "studies/lingcod_index.toml"), expected["swept_area"]
    assert made.nominal[["rows", "positive_rows"]].sum().tolist() == [6045, 3606]
    assert (
        round(of(made.indices, index="swept_area", year=2003)["value"].item() / 1000, 2) == 41465.00
    )
    table = of(made.estimates, index="swept_area")
    for name in ("biomass", "se", "median", "lower", "upper"):
        assert_allclose(table[name.replace("biomass", "value")] / 1000, swept["by_year"][name], GLM)
    assert_allclose(table["cv"], swept["by_year"]["cv"], GLM)
    assert_allclose(table["absolute_se_log"], swept["by_year"]["se_log"], GLM)
    strata = made.by_stratum.sort_values(["year", "stratum"])
    for name, unit in (("tows", 1), ("biomass", 1e3), ("variance", 1e6)):
        assert_allclose(strata[name] / unit, swept["by_stratum"][name], GLM)
    values = expected["indices"]["delta_glm"]["values"]
    check_index(of(made.estimates, index="delta_glm"), values, 1e-3, GLM)
    assert_allclose(of(made.indices, index="delta_glm")["value"] / 1000, values["index"], GLM)


def test_the_bootstrap_of_tows(shared):
    expected, recipe = case(shared, "lingcod")
    keys = {"models": {"swept": {"family": "swept_area"}}, "bootstrap": {"replicates": 2000}}
    table, values = (
        make_indices(recipe | keys).estimates,
        expected["swept_area"]["bootstrap"]["values"],
    )
    for name in ("sd", "lower", "upper"):
        assert_allclose(table[name.replace("sd", "se")] / 1000, values[name], 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "unit"), [("bigeye", 1e3), ("lingcod", 1e-3), ("logbook_sim", 1)])
def test_every_model_and_index(shared, name, unit):
    expected, recipe = case(shared, name)
    grids = {
        "bigeye": {},
        "lingcod": {
            "grid": {"file": str(shared / "cases/cpue/lingcod/grid.csv"), "area": "area_km2"}
        },
        "logbook_sim": {"at": {"sst": 13, "tonnage": 130}},
    }
    models, fits = {}, {}
    for part in ("positive", "presence"):
        for i, fit in enumerate(expected.get(f"{part}_models", [])):
            terms = (fit["terms"],) if part == "positive" else ("year", fit["terms"])
            models[f"{part}_{i}"], fits[f"{part}_{i}", part] = model_for(expected, *terms), fit
    indices = {key: index for key, index in expected["indices"].items() if "flag" not in index}
    for key, index in indices.items():
        presence = index.get("presence_terms", index["terms"]) if "delta" in key else None
        cells = {"grid": {"observed": ["latitude", "longitude"]}} if key == "joint_gam" else {}
        keys = {"scale": index.get("scale", "response"), **grids[name], **cells}
        models[key] = model_for(expected, index["terms"], presence, **keys)
    made = make_indices(recipe | {"models": models})

    for (model, part), fit in fits.items():
        row, tolerance = of(made.models, model=model, part=part), GAM if "smooths" in fit else GLM
        for key in fit.keys() - {"terms", "smooths", "mgcv_aic"}:
            assert_allclose(row[key].item(), fit[key], tolerance, err_msg=f"{model} {key}")
        for smooth in fit.get("smooths", []):
            row = of(made.smooths, model=model, part=part, term=f"s({smooth['of']})")
            assert_allclose(row[["lambda", "edf"]], [[smooth["lambda"], smooth["edf"]]], GAM)
    for key, index in indices.items():
        check_index(
            of(made.estimates, index=key), index["values"], unit, GAM if "gam" in key else GLM
        )
    for column in expected.get("nominal", {}).keys() - {"year"}:
        assert_allclose(made.nominal[column] * unit, expected["nominal"][column], GLM)
    if name == "logbook_sim":
        assert made.nominal[["rows", "positive_rows"]].sum().tolist() == [9000, 6921]
