#!/usr/bin/env python
"""Writes the tables of the example `logbook-sim`: an invented stock, and a logbook of its fishery.

The stock follows Schaefer's model. A night's catch is delta-lognormal, and its mean is proportional
to the biomass. Over the years larger vessels replace smaller ones, and effort moves to the better
months and areas, so that nominal CPUE hides the stock's decline.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from shoal.ensemble import make_indices

FOLDER = Path(__file__).resolve().parents[1] / "scenarios/examples/logbook-sim"
SEED = 1
YEARS = np.arange(2001, 2025)
CAPACITY, GROWTH, PROCESS_SD = 100_000, 0.5, 0.05
HARVEST = np.interp(YEARS, [2001, 2013, 2017, 2024], [0.05, 0.42, 0.42, 0.22])
MONTHS = {8: -0.5, 9: 0.1, 10: 0.4, 11: 0.2, 12: -0.2}
AREAS = {"A": 0.3, "B": 0.1, "C": -0.1, "D": -0.3}


def stock(random: np.random.Generator) -> pd.DataFrame:
    biomass = [0.9 * CAPACITY]
    for harvest in HARVEST[:-1]:
        expected = biomass[-1] * (1 + GROWTH * (1 - biomass[-1] / CAPACITY) - harvest)
        biomass.append(expected * np.exp(random.normal(0, PROCESS_SD)))
    return pd.DataFrame({"year": YEARS, "biomass": biomass, "catch": HARVEST * biomass})


def logbook(
    random: np.random.Generator, biomass: np.ndarray, rows: int, vessels: int
) -> pd.DataFrame:
    year = np.arange(rows) * len(YEARS) // rows
    time = np.linspace(0, 1, len(YEARS))[:, None]

    def choose(scores: np.ndarray) -> np.ndarray:
        """For each row, with odds that change by year."""
        chances, counts = softmax(scores, axis=1), np.bincount(year)
        return np.concatenate(
            [random.choice(len(p), n, p=p) for p, n in zip(chances, counts, strict=True)]
        )

    by_month, by_area = np.array(list(MONTHS.values())), np.array(list(AREAS.values()))
    month, area = choose(2 * time * by_month), choose(3 * time * by_area)
    built = np.linspace(0, 1, vessels)
    vessel = choose(-6 * (time - built) ** 2)
    tonnage = np.round(70 * (200 / 70) ** built * random.lognormal(0, 0.1, vessels))
    power = 0.8 * np.log(tonnage / 130) + random.normal(0, 0.1, vessels)
    sst = np.round(random.normal(14 - 0.5 * month, 2), 1)
    hauls = random.integers(3, 16, rows)

    depletion = biomass[year] / CAPACITY
    usual = expit(1.7 + 0.6 * np.log(depletion))  # the chance of a catch carries part of the trend
    chance = expit(1.7 + 0.6 * np.log(depletion) + by_area[area] - 0.04 * (sst - 13) ** 2)
    level = by_month[month] + by_area[area] + power[vessel] + 0.9 * np.exp(-((sst - 13) ** 2) / 8)
    catch = (
        hauls * depletion / usual * random.lognormal(level, 0.7) * (random.random(rows) < chance)
    )
    return pd.DataFrame(
        {
            "year": YEARS[year],
            "month": np.array(list(MONTHS))[month],
            "area": np.array(list(AREAS))[area],
            "vessel": np.array([f"V{number + 1:02}" for number in range(vessels)])[vessel],
            "tonnage": tonnage[vessel].astype(int),
            "sst": sst,
            "hauls": hauls,
            "catch_t": catch.round(2),
        }
    )


def write_example(folder: Path) -> None:
    """The folder holds the recipe."""
    random = np.random.default_rng(SEED)
    truth = stock(random)
    tables = {
        "logbook": logbook(random, truth["biomass"].to_numpy(), 2400, 24),
        "catch": truth[["year", "catch"]].round().astype(int),
        "truth": truth[["year", "biomass"]].round().astype(int),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    indices = make_indices(folder / "recipe.toml").indices
    indices.to_csv(folder / "indices.csv", index=False, lineterminator="\n", float_format="%.5g")
    # This lets `shoal index` replace the table in a user's copy.
    record = json.dumps({"files": ["indices.csv"]})
    (folder / "indices.json").write_text(record + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write_example(FOLDER)
