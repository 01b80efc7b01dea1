#!/usr/bin/env python
"""Writes the tables of the simulated examples with Shoal's own simulators."""

import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from shoal.ensemble import Study
from shoal.scenarios.examples import example_path
from shoal.scenarios.preparation.prepare import prepare

YEARS, AGES = range(1985, 2025), range(7)
FIRST_INDEX_YEAR = {"recruit_survey": 1995, "acoustic_survey": 2000, "egg_survey": 1990}
SEED = 3

# An invented stock, sized like a mackerel: numbers in millions and weights in grams.
TRUTH = {
    "recruitment": "beverton_holt",
    "recruitment_a": 0.03,
    "recruitment_b": 4e-6,
    "recruitment_sd": 0.55,
    "survival_sd": 0.05,
    "f_sd": 0.16,
    "f_rho": 0.85,
    "catch_sd": [0.5, 0.25],
    "catch_sd_groups": [0, 1, 1, 1, 1, 1, 1],
}
INDICES = {
    "recruit_survey": {"measures": "numbers", "ages": [0, 0], "q": 0.004, "sd": 0.4},
    "acoustic_survey": {"measures": "biomass", "ages": [1, 6], "q": 0.0008, "sd": 0.3},
    "egg_survey": {"measures": "ssb", "q": 0.0003, "sd": 0.25},
}
DATA = {
    "catch_at_age": "catch_at_age.csv",
    "weight_at_age": "weight_at_age.csv",
    "maturity_at_age": "maturity_at_age.csv",
    "indices": "indices.csv",
    "natural_mortality": 0.4,
    "fbar_ages": [2, 5],
}
FIRST_F = np.array([0.06, 0.2, 0.3, 0.4, 0.45, 0.45])


SAURY_YEARS = range(1994, 2024)
SAURY = {
    "natural_mortality": [2.04, 1.57],
    "steepness": 0.5,
    "unfished_recruitment": 60_000.0,
    "recruitment_sd": 0.3,
    "spawning_mean": 0.13,
    "f_sd": [0.3, 0.25],
    "f_rho": 0.5,
}
SAURY_CPUE = {  # first year, power and the selectivity of age 0
    "cpue_a": (2013, 0.9, 0.15),
    "cpue_b": (2001, 0.7, 0.2),
    "cpue_c": (1994, 1.0, 0.1),
    "cpue_d": (2001, 0.8, 0.2),
    "cpue_e": (1994, 0.9, 0.15),
}


def write(path: Path, values: Any, columns: Any, years: range = YEARS) -> None:
    table = pd.DataFrame(values, pd.Index(years, name="year"), columns)
    table.to_csv(path, float_format="%.5g", lineterminator="\n")


def simulated(study: Study, first: Any, generator: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observations by series or age, and the truth, from a study in which every value is fixed."""
    (assessment,) = prepare(study).assessments
    model, states = assessment.model, assessment.states.copy()
    states[:, 0] = first
    with jax.enable_x64(True):
        p = assessment.problem(8).parameters(np.zeros(8))
        model, states = jax.tree.map(jax.numpy.asarray, (model, states))
        states = model.simulate(p, states, jax.numpy.array(generator.normal(size=states.shape)))
        noise = generator.normal(size=model.observations.value.shape)
        observed = np.exp(model.observe(p, states, noise)).T
        truth = pd.DataFrame(model.series(p, states), assessment.years)
    names = [channel.series or channel.age for channel in assessment.channels]
    return pd.DataFrame(observed, assessment.years, names), truth


def mackerel(examples: Path) -> None:
    folder, years = examples / "mackerel-sim", np.array(YEARS)[:, None]
    condition = np.exp(0.06 * np.sin(np.arange(len(YEARS)) / 4))[:, None]
    weight = condition * [90, 220, 340, 450, 560, 660, 780]
    maturity = np.ones_like(condition) * [0, 0.1, 0.6, 1, 1, 1, 1]
    write(folder / "weight_at_age.csv", weight, AGES)
    write(folder / "maturity_at_age.csv", maturity, AGES)
    # Tables of ones give the model its shape; the simulated values then take their place.
    write(folder / "catch_at_age.csv", 1.0, AGES)
    write(folder / "indices.csv", 1.0, INDICES)
    study = Study({"model": "sam", "data": DATA, "sam": TRUTH, "indices": INDICES}, folder)
    first = np.log([*5000 * np.cumprod([1, *np.exp(-0.4 - FIRST_F)]), *FIRST_F])
    observed, truth = simulated(study, first, np.random.default_rng(SEED))
    started = years >= [FIRST_INDEX_YEAR[name] for name in INDICES]
    write(folder / "catch_at_age.csv", observed, AGES)
    write(folder / "indices.csv", observed[list(INDICES)].where(started), INDICES)
    write(folder / "truth.csv", truth, ["ssb", "recruitment", "fbar"])

    models, families = examples / "mackerel-sim-models", examples / "mackerel-sim-families"
    others = examples / "mackerel-sim-settings", examples / "mackerel-sim-comparison"
    for name in (name for name in DATA.values() if isinstance(name, str)):
        for other in (models, families, *others):
            shutil.copyfile(folder / name, other / name)
    write(families / "catch.csv", (observed[list(AGES)].to_numpy() * weight).sum(1), ["catch"])
    recent = years > YEARS[-1] - 10
    for name, size, mature in (("highest", 1.1, [0.3, 0.9]), ("lowest", 0.9, [0, 0.3])):
        write(models / f"weight_{name}.csv", weight * np.where(recent, size, 1), AGES)
        write(
            models / f"maturity_{name}.csv",
            np.where(recent, [0, *mature, 1, 1, 1, 1], maturity),
            AGES,
        )


def saury(examples: Path) -> None:
    folder, years = examples / "saury-two-age", np.array(SAURY_YEARS)[:, None]
    keys = Study.from_example("saury-two-age").to_dict()
    indices = keys["indices"]
    indices["survey_0"] |= {"q": 0.5, "sd": 0.25}
    indices["survey_1"] |= {"q": 0.9, "sd": 0.1}
    for name, (_, power, selectivity) in SAURY_CPUE.items():
        indices[name] |= {"q": 0.02, "power": power, "selectivity": selectivity}
    write(folder / "catch_at_age.csv", 1.0, [0, 1], SAURY_YEARS)
    write(folder / "indices.csv", 1.0, indices, SAURY_YEARS)
    study = Study(keys | {"two_age": SAURY, "grid": {}, "runs": {}, "ensemble": {}}, folder)
    first = [*np.log([45_000, 6_500, 0.15, 0.6]), 0]
    observed, truth = simulated(study, first, np.random.default_rng(SEED))
    spans = np.array(
        [(SAURY_CPUE[n][0], 2022) if n in SAURY_CPUE else (2003, 2023) for n in indices]
    )
    within = (years >= spans[:, 0]) & (years <= spans[:, 1])
    write(folder / "catch_at_age.csv", observed, [0, 1], SAURY_YEARS[:-1])
    write(folder / "indices.csv", observed[list(indices)].where(within), indices, SAURY_YEARS)
    write(folder / "truth.csv", truth, ["biomass", "ssb", "recruitment", "fbar"], SAURY_YEARS)


if __name__ == "__main__":
    for simulate in (mackerel, saury):
        simulate(example_path("mackerel-sim").parents[1])
