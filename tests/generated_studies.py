"""Small simulated studies that mix a model's options, each made from a seed.

The simulation shares no code with Shoal. Successive seeds go through each option's values in an
order of their own, so a few seeds cover every value, and more cover more of their mixtures.
The seed `EVERYTHING` takes the last value of each, which is the one that asks most.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shoal.ensemble import Study

YEARS = np.arange(2001, 2025)
LONG_RUN = 80  # years
ADVICE_F = 0.25
N_DRAWS = 104
EVERYTHING = "everything"

_AGED = {
    "first_age": (0, 1, 3),
    "spawning": (0.0, 0.6),
    "discards": (False, True),
    "index_after_catch": (False, True),
    "biology_years": (1, 3),
    "basis": ("proxy", "auto"),
}
OPTIONS = {
    "sam": _AGED
    | {
        "fleets": (1, 2),
        "plus_group": (True, False),
        "curve": ("random_walk", "ricker", "beverton_holt"),
    },
    "vpa": _AGED | {"plus_group": (True, False), "curve": ("beverton_holt", "ricker")},
    "asap": _AGED | {"fleets": (1, 2), "bycatch": (False, True), "index_after_catch": (False,)},
    "two_age": {"discards": (False, True), "age0_spawning": ("none", "equal")},
    "production": {"shape": (1.0, 0.5), "index_after_catch": (False, True), "timing": (0.0, 0.5)},
}


@dataclass(frozen=True)
class Writing:
    """Ways to write one study, none of which may change a result but by its units."""

    numbers: float = 1.0
    weight: float = 1.0
    reverse: bool = False  # the order of fleets, indices and scenarios

    @property
    def biomass(self):
        return self.numbers * self.weight

    def ordered(self, table):
        return dict(reversed(table.items())) if self.reverse else table


def options_of(model, seed):
    if seed == EVERYTHING:
        return {name: values[-1] for name, values in OPTIONS[model].items()}
    chosen = {}
    for name, values in OPTIONS[model].items():
        round_, place = divmod(seed, len(values))
        random = np.random.default_rng([zlib.crc32(f"{model} {name}".encode()), round_])
        chosen[name] = values[random.permutation(len(values))[place]]
    return chosen


def generated(model, seed):
    kind = {"production": BiomassStock, "two_age": TwoAgeStock}.get(model, AgedStock)
    random = np.random.default_rng(zlib.crc32(f"{model} {seed}".encode()))
    return kind(model, options_of(model, seed), random)


class Stock:
    """`trigger` and `interim_catch` are set so that the harvest rule is on its slope."""

    def __init__(self, model, options, random):
        self.model, self.options, self.random = model, options, random
        self.n_caught = len(YEARS) - options.get("index_after_catch", False)
        self.simulate()

    def observed(self, values, sd):
        return values * self.random.lognormal(0, sd, np.shape(values))

    def study(self, folder, writing, f=None):
        """Without `f`, draws in a closed loop. With it, the estimate at that F and at Fmsy."""
        folder.mkdir(parents=True, exist_ok=True)
        keys = self.keys(folder, writing)
        trigger = writing.biomass * self.trigger
        limits = {"b_lim": trigger / 50, "b_trigger": trigger}
        keys["indices"] = writing.ordered(keys["indices"])
        keys["grid"] = {"case": writing.ordered({"usual": {}, "other": self.other_scenario})}
        keys["reference_points"] = keys.get("reference_points", {}) | limits
        keys["ensemble"] = {"draws": N_DRAWS, "weights": {"usual": 1, "other": 0}}
        keys["advice"] = {"f_msy": ADVICE_F}
        keys["projection"] = {"process_error": False, "f_msy_fractions": [1.0]}
        if self.options.get("basis") == "proxy":  # which has the mean recruits, and no curve
            keys["projection"]["recruitment_years"] = keys["reference_points"]["recruitment_years"]
        if f is None:
            catch = writing.biomass * self.interim_catch
            rule = {"kind": "ices", "f": ADVICE_F}
            keys["projection"] |= {"years": 3, "interim_catch": catch, "f": [ADVICE_F]}
            keys["evaluation"] = {"years": 2, "replicates": N_DRAWS, "first_tac": catch}
            keys["procedures"] = {
                "advice": {"estimator": "perfect", "rule": rule | {"trigger": trigger}},
                "f_msy": {"estimator": "perfect", "rule": rule | {"trigger": trigger / 1000}},
            }
        else:
            keys["projection"] |= {"years": LONG_RUN, "deterministic": True, "f": [f]}
        return Study({"model": self.model, **keys}, folder)

    @staticmethod
    def saved(folder, name, table):
        frame = pd.DataFrame(table)
        frame.index = pd.Index(YEARS[: len(frame)], name="year")
        frame.to_csv(folder / f"{name}.csv", float_format="%.15g")
        return f"{name}.csv"


class AgedStock(Stock):
    """Five ages, whose weights, maturity and M vary by year. The youngest do not spawn."""

    other_scenario = property(lambda self: {"data": {"natural_mortality_scale": 1.1}})

    def simulate(self):
        options, n_years = self.options, len(YEARS)
        self.ages = options["first_age"] + np.arange(5)
        self.plus_group = options.get("plus_group", True)
        self.weight = self.observed(np.tile([0.2, 0.6, 1.1, 1.6, 2.2], (n_years, 1)), 0.05)
        self.maturity = self.observed(np.tile([0, 0.3, 0.7, 0.85, 0.85], (n_years, 1)), 0.03)
        self.m = self.observed(np.tile([0.4, 0.3, 0.25, 0.25, 0.25], (n_years, 1)), 0.05)
        patterns = {"trawl": [0.15, 0.6, 1, 1, 1]}
        if options.get("fleets") == 2:
            patterns["line"] = [0.03, 0.1, 0.3, 0.5, 0.5]
        if options.get("bycatch"):
            patterns["shrimp"] = [0.4, 0.25, 0.1, 0.05, 0.05]
        self.patterns = {name: np.array(pattern) for name, pattern in patterns.items()}
        effort = np.interp(np.arange(n_years), [0, 13, 23], [0.1, 0.7, 0.25])
        f = {name: np.outer(self.observed(effort, 0.1), patterns[name]) for name in patterns}
        total_f = sum(f.values())
        numbers, ssb = self._cohorts(total_f)
        dying = numbers * -np.expm1(-total_f - self.m) / (total_f + self.m)
        self.catches = {name: self.observed(f[name] * dying, 0.05)[: self.n_caught] for name in f}
        multiples = {"trawl": 1.1, "line": 1.4, "shrimp": 0.6}
        self.catch_weights = {name: multiples[name] * self.weight for name in f}
        self.landed = np.array([0.3, 0.7, 0.9, 0.95, 0.95])
        self.survey = self.observed(0.01 * numbers, 0.1)
        self.eggs = self.observed(0.02 * ssb, 0.1)
        self.trigger = 2.5 * ssb[-1]
        self.interim_catch = 0.2 * ssb[-1]

    def _cohorts(self, f):
        spawning, lag = self.options["spawning"], self.options["first_age"]
        numbers, ssb = np.zeros_like(f), np.zeros(len(f))
        numbers[0] = [1000, 650, 450, 300, 700 if self.plus_group else 200]
        for t in range(len(f)):
            if t:
                numbers[t, 1:] = self.aged(numbers[t - 1] * np.exp(-f[t - 1] - self.m[t - 1]))
            alive = numbers[t] * np.exp(-spawning * (f[t] + self.m[t]))
            ssb[t] = alive @ (self.weight[t] * self.maturity[t])
            parents = ssb[max(t - lag, 0)]
            numbers[t, 0] = self.observed(1200 * parents / (350 + parents), 0.12)
        return numbers, ssb

    def aged(self, survivors):
        """The ages after the first, a year on."""
        older = survivors[:-1].copy()
        older[-1] += survivors[-1] * self.plus_group
        return older

    def next_stock(self, numbers, yearly_f):
        """SSB in the year after the last catch, if the directed F at age stays as it was."""
        last = self.n_caught - 1
        f = yearly_f[last]
        survivors = self.aged(numbers * np.exp(-f - self.m[last]))
        window = slice(last + 1 - self.options["biology_years"], last + 1)
        if "shrimp" in self.patterns:  # a bycatch goes on at its mean of the years of biology
            patterns = np.transpose(list(self.patterns.values()))
            effort = np.linalg.lstsq(patterns, yearly_f.T)[0][-1]
            f = f + (effort[window].mean() - effort[last]) * self.patterns["shrimp"]
        weight, maturity, m = (x[window].mean(0) for x in (self.weight, self.maturity, self.m))
        if self.options["index_after_catch"]:
            weight, maturity, m = self.weight[-1], self.maturity[-1], self.m[-1]
        spawners = weight * maturity * np.exp(-self.options["spawning"] * (f + m))
        return survivors @ spawners[1:]

    def keys(self, folder, writing):
        def by_age(name, table):
            return self.saved(folder, name, pd.DataFrame(table, columns=self.ages))

        options = self.options
        series = {("survey", age): self.survey[:, i] for i, age in enumerate(self.ages)}
        series["eggs", ""] = self.eggs
        rows = [
            (name, year, age, value)
            for (name, age), values in series.items()
            for year, value in zip(YEARS, values, strict=True)
        ]
        indices = pd.DataFrame(rows, columns=["index", "year", "age", "value"])
        indices.to_csv(folder / "indices.csv", index=False, float_format="%.15g")
        data = {
            "weight_at_age": by_age("weight", writing.weight * self.weight),
            "maturity_at_age": by_age("maturity", self.maturity),
            "natural_mortality": by_age("m", self.m),
            "f_before_spawning": options["spawning"],
            "m_before_spawning": options["spawning"],
            "fbar_ages": [int(self.ages[1]), int(self.ages[3])],
            "indices": "indices.csv",
        }
        fleets = {}
        for name, caught in self.catches.items():
            fleets[name] = {
                "catch_at_age": by_age(name, writing.numbers * caught),
                "catch_weight_at_age": by_age(
                    f"{name}_w", writing.weight * self.catch_weights[name]
                ),
            }
        windows = {"biology_years": options["biology_years"], "selectivity_years": 1}
        keys = {
            "data": data,
            "indices": {"survey": {}, "eggs": {"measures": "ssb"}},
            "reference_points": windows | {"basis": options["basis"], "recruitment_years": 10},
        }
        if self.model == "asap":
            return self._with_asap(keys, fleets, by_age, writing)
        if options["discards"]:
            fleets["trawl"]["landed_fraction"] = self.landed.tolist()
        if len(fleets) == 1:
            data |= fleets["trawl"]
        else:
            keys["fleets"] = writing.ordered(fleets)
        keys[self.model] = {"plus_group": self.plus_group, "recruitment": options["curve"]}
        if self.model == "vpa":
            return keys | {"runs": {"bootstrap": 0}}
        keys["sam"] |= {"survival_sd": 0.002, "f_correlation": "equal", "f_rho": 0.9}
        return keys

    def _with_asap(self, keys, fleets, by_age, writing):
        for name, fleet in fleets.items():
            fleet |= {"selectivity": name, "cv": 0.05, "directed": name != "shrimp"}
            if self.options["discards"] and name != "line":
                caught = writing.numbers * self.catches[name]
                fleet["catch_at_age"] = by_age(name, caught * self.landed)
                fleet["discards"] = {
                    "catch_at_age": by_age(f"{name}_discards", caught * (1 - self.landed)),
                    "released": (1 - self.landed).tolist(),
                }
        patterns = {name: pattern / pattern.max() for name, pattern in self.patterns.items()}
        keys["selectivity"] = {
            name: {"form": "by_age", "at_age": pattern.tolist()}
            for name, pattern in (patterns | {"flat": np.ones(5)}).items()
        }
        keys["indices"]["survey"] = {"cv": 0.1, "selectivity": "flat"}
        keys["indices"]["eggs"]["cv"] = 0.1
        return keys | {"fleets": writing.ordered(fleets), "asap": {"steepness": 0.7}}


class TwoAgeStock(Stock):
    """Counted on 1 July, caught on 1 October, and spawning on 1 January."""

    m = np.array([1.2, 0.9])
    weight = np.array([0.05, 0.12])
    other_scenario = property(lambda self: {"two_age": {"natural_mortality": [1.3, 1.0]}})

    def simulate(self):
        effort = np.interp(np.arange(len(YEARS)), [0, 13, 23], [0.1, 1.0, 0.4])
        f = self.observed(np.outer(effort, [0.4, 1.0]), 0.1)
        spawning = self.weight * [self.options["age0_spawning"] == "equal", 1]
        numbers = np.tile([10_000.0, 3000.0], (len(YEARS), 1))
        for t in range(1, len(YEARS)):
            alive = numbers[t - 1] * np.exp(-self.m / 2 - f[t - 1])
            ssb = alive @ spawning
            numbers[t, 0] = self.observed(11_000 * ssb / (20 + ssb), 0.2)
            numbers[t, 1] = alive[0] * np.exp(-self.m[1] / 2)
        self.catch = numbers * np.exp(-self.m / 4) * -np.expm1(-f)
        self.surveys = self.observed(numbers, 0.05)
        self.trigger = 2.5 * numbers[-1] @ self.weight
        self.interim_catch = 0.1 * numbers[-1] @ self.weight

    def keys(self, folder, writing):
        weight = (writing.weight * self.weight).tolist()
        surveys = {"young": self.surveys[:, 0], "old": self.surveys[:, 1]}
        data = {
            "catch_at_age": self.saved(folder, "catch", writing.numbers * self.catch),
            "indices": self.saved(folder, "indices", surveys),
            "weight_at_age": weight,
            "catch_weight_at_age": [1.3 * each for each in weight],
            "spawning_weight_at_age": weight,
        }
        if self.options["discards"]:
            data["landed_fraction"] = [0.6, 0.95]
        indices = {
            name: {"measures": "numbers", "ages": [age, age], "sd": 0.05}
            for age, name in enumerate(surveys)
        }
        table = {"natural_mortality": self.m.tolist(), "steepness": 0.8}
        table["age0_spawning"] = self.options["age0_spawning"]
        points = {"recruitment_years": 10, "selectivity_years": 1}
        return {"data": data, "indices": indices, "two_age": table, "reference_points": points}


class BiomassStock(Stock):
    other_scenario = property(lambda self: {"production": {"process_sd": 0.03}})

    def simulate(self):
        harvest = self.observed(np.interp(np.arange(len(YEARS)), [0, 11, 23], [0.1, 0.5, 0.1]), 0.1)
        biomass = np.full(len(YEARS), 900.0)
        for t in range(1, len(YEARS)):
            grown = self.grown(biomass[t - 1], harvest[t - 1] * biomass[t - 1], 0.8, 1000)
            biomass[t] = self.observed(grown, 0.02)
        self.catch = (harvest * biomass)[: self.n_caught]
        self.indices = {"survey": self.observed(biomass, 0.05), "cpue": self.observed(biomass, 0.1)}
        self.trigger = 2 * biomass[-1]
        self.interim_catch = 0.1 * biomass[-1]

    def grown(self, biomass, catch, r, k):
        return biomass + r * biomass * (1 - (biomass / k) ** self.options["shape"]) - catch

    def keys(self, folder, writing):
        data = {
            "catch": self.saved(folder, "catch", {"catch": writing.biomass * self.catch}),
            "indices": self.saved(folder, "indices", self.indices),
        }
        table = {"shape": self.options["shape"], "process_sd": 0.02, "initial_depletion": 0.9}
        indices = {"survey": {}, "cpue": {"timing": self.options["timing"]}}
        return {"data": data, "indices": indices, "production": table}
