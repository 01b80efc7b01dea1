"""Two routes to one number must agree, under any mixture of a model's options.

SHOAL_TEST_SEEDS sets the number of studies of each model in the slow tests.
"""

import os
from functools import cached_property

import numpy as np
import pytest
from generated_studies import ADVICE_F, EVERYTHING, OPTIONS, YEARS, Writing, generated, options_of
from helpers import column, run_study, value

N_SEEDS = int(os.environ.get("SHOAL_TEST_SEEDS", "3"))
QUICK = [("production", EVERYTHING)]
USUAL = {"scenario": "usual"}
BASE = USUAL | {"run": "base"}
AT_TARGET = "1 x target F"


def studies():
    for model in OPTIONS:
        for seed in (EVERYTHING, *range(N_SEEDS)):
            name = f"{model}-{seed}"
            marks = [pytest.mark.xdist_group(name)]
            if (model, seed) not in QUICK:
                marks.append(pytest.mark.slow)
            yield pytest.param((model, seed), marks=marks, id=name)


class Runs:
    def __init__(self, stock, folder):
        self.stock, self.folder = stock, folder
        self.last_catch = int(YEARS[stock.n_caught - 1])

    def run(self, name, writing, f=None):
        results = run_study(self.stock.study(self.folder / name, writing, f))
        assert value(results.fits, "status", **BASE) == "converged", self.stock.options
        return results

    @cached_property
    def advised(self):
        return self.run("advised", Writing())

    @cached_property
    def stock_name(self):
        return value(self.advised.advice, "stock_measure", option="advice", **USUAL).split()[0]

    @cached_property
    def last_f(self):
        name = value(self.advised.advice, "f_measure", option="advice", **USUAL).split()[0]
        return float(value(self.advised.series, quantity=name, year=self.last_catch, **BASE))

    @cached_property
    def deterministic(self):
        return self.run("deterministic", Writing(), self.last_f)

    def point(self, name):
        """Of MSY, or of its proxy where status is against that."""
        points = self.advised.reference_points
        points = points[points["year"].isna()]
        if value(points, "basis", quantity="b_lim", **USUAL) != "msy":
            name = "yield_proxy" if name == "msy" else name.replace("msy", "proxy")
        return value(points, quantity=name, **USUAL)


@pytest.fixture(scope="module", params=studies())
def runs(request, tmp_path_factory):
    return Runs(generated(*request.param), tmp_path_factory.mktemp("generated"))


def test_three_seeds_cover_every_value_of_every_option():
    for model, options in OPTIONS.items():
        for name, values in options.items():
            assert {options_of(model, seed)[name] for seed in range(3)} == set(values)


def test_the_first_projected_stock_is_the_fits_survivors(runs):
    stock, results, last = runs.stock, runs.deterministic, runs.last_catch
    (option,) = set(results.projections["option"]) - {AT_TARGET}

    def projected(name):
        return value(results.projections, quantity=name, option=option, year=last + 1, **USUAL)

    def fitted(name):
        return value(results.series, quantity=name, year=last, **BASE)

    def states(name):
        """By year and age, and summed over fleets."""
        rows = results.states.query("scenario == 'usual'")
        rows = rows[rows["quantity"].str.startswith(name)]
        return rows.groupby(["year", "age"])["estimate"].sum().unstack().to_numpy()

    found = projected(runs.stock_name)
    if stock.model == "production":
        r, k = (
            value(results.parameters, parameter=name, **BASE)
            for name in ("growth_rate", "carrying_capacity")
        )
        expected = stock.grown(fitted("biomass"), stock.catch[-1], r, k)
    elif stock.model == "two_age":
        alive = states("numbers")[-1] * np.exp(-stock.m / 2 - states("fishing_mortality")[-1])
        ssb = alive @ (stock.weight * [stock.options["age0_spawning"] == "equal", 1])
        r0, h = runs.point("r0"), runs.point("steepness")
        b0 = r0 * runs.point("spr0")
        recruits = 4 * h * r0 * ssb / (b0 * (1 - h) + ssb * (5 * h - 1))
        expected = stock.weight @ [recruits, alive[0] * np.exp(-stock.m[1] / 2)]
    else:
        numbers = states("numbers")[stock.n_caught - 1]
        expected = stock.next_stock(numbers, states("fishing_mortality"))
    if stock.options.get("index_after_catch"):  # then that year is fitted, with its process error
        assert found == pytest.approx(expected, rel=0.03 if stock.model == "production" else 1e-3)
    else:
        assert found == pytest.approx(expected, rel=1e-6)


def test_a_long_run_at_fmsy_ends_at_bmsy_and_msy(runs):
    paths = runs.deterministic.projections
    paths = paths[(paths["year"] == paths["year"].max()) & (paths["option"] == AT_TARGET)]
    for quantity, point in ((runs.stock_name, "b_msy"), ("catch", "msy")):
        assert value(paths, quantity=quantity, **USUAL) == pytest.approx(
            runs.point(point), rel=1e-4
        )
    for ratio in ("b_over_bmsy", "f_over_fmsy"):
        assert value(paths, quantity=ratio, **USUAL) == pytest.approx(1, rel=1e-4)
    if runs.stock.options.get("discards"):
        landings = value(paths, quantity="landings", **USUAL)
        assert landings == pytest.approx(runs.point("landings_at_msy"), rel=1e-4)


def test_a_loop_with_perfect_knowledge_gives_the_advice_tables_catch(runs):
    """The table has medians of the draws, and the loop one replicate of each."""
    results = runs.advised
    advice = results.advice.query("scenario == 'usual'").set_index("option")
    paths = results.evaluation_paths.query(f"year == {advice['year'].iloc[0]}")
    ruled = paths.query("procedure == 'advice'")
    assert (ruled["stock"] < runs.stock.trigger).all()
    on_the_slope = ADVICE_F * ruled["stock"].to_numpy() / runs.stock.trigger
    assert ruled["f"].to_numpy() == pytest.approx(on_the_slope, rel=1e-5)
    same_f_in_every_draw = ["f_msy", "advice"] if runs.stock.model == "vpa" else ["f_msy"]
    for option in same_f_in_every_draw:
        for name, same in (("catch", "catch"), ("f", "fbar"), ("stock", "ssb_before")):
            found = np.median(column(paths, name, procedure=option))
            assert found == pytest.approx(advice.loc[option, same], rel=1e-5), (option, name)


def test_the_parts_of_the_catch_add_up(runs):
    results, options = runs.deterministic, runs.stock.options
    fleets = ["trawl", "line"][: options.get("fleets", 1)]

    def projected(name):
        return column(results.projections, quantity=name, option=AT_TARGET, **USUAL)

    def fitted(name):
        return column(results.series, quantity=name, **BASE)[: runs.stock.n_caught]

    if options.get("discards"):
        for of in (projected, fitted):
            assert (of("discards") > 0).all()
            assert of("landings") + of("discards") == pytest.approx(of("catch"), rel=1e-6)
        parts = runs.point("landings_at_msy") + runs.point("discards_at_msy")
        assert parts == pytest.approx(runs.point("msy"), rel=1e-6)
    if len(fleets) > 1:
        total = sum(projected(f"catch of {fleet}") for fleet in fleets)
        assert total == pytest.approx(projected("catch"), rel=1e-6)
        total = sum(runs.point(f"catch_at_msy of {fleet}") for fleet in fleets)
        assert total == pytest.approx(runs.point("msy"), rel=1e-6)
        every = fleets + ["shrimp"] * options.get("bycatch", False)
        total = sum(fitted(f"catch of {fleet}") for fleet in every)
        assert total == pytest.approx(fitted("catch"), rel=1e-6)
        by_fleet = column(results.advice_by_fleet, "catch", option="advice", **USUAL)
        assert by_fleet.sum() == pytest.approx(
            value(results.advice, "catch", option="advice", **USUAL)
        )
    advice = results.advice.query("scenario == 'usual' and option == 'advice'").iloc[0]
    assert advice["landings"] + advice["discards"] == pytest.approx(advice["catch"])
    assert (advice["discards"] > 0) == options.get("discards", False)


def test_units_and_the_order_of_fleets_indices_and_scenarios_change_nothing_else(runs):
    writing = Writing(numbers=1000, weight=0.25, reverse=True)
    first, second = runs.deterministic, runs.run("rewritten", writing, runs.last_f)
    in_weight = ("ssb", "biomass", "catch", "landings", "discards", "removals", "msy", "b_msy")
    in_weight += ("b0", "b_proxy", "yield_proxy", "b0_proxy")
    pure = ("fbar", "harvest_rate", "b_over_bmsy", "f_over_fmsy", "depletion", "f_msy", "f_proxy")
    scales = dict.fromkeys(in_weight, writing.biomass) | dict.fromkeys(pure, 1.0)
    scales["recruitment"] = writing.numbers
    for name in ("series", "reference_points", "projections"):
        tables = [getattr(results, name) for results in (first, second)]
        keys = [key for key in ("scenario", "option", "quantity", "year") if key in tables[0]]
        both = tables[0].merge(tables[1], "outer", keys)
        scale = both["quantity"].str.split(" of ").str[0].map(scales)
        both = both[scale.notna()]
        assert len(both) > 5
        expected = both["estimate_x"] * scale.dropna()
        assert both["estimate_y"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3), name
    catches = [value(each.advice, "catch", option="advice", **USUAL) for each in (first, second)]
    assert catches[1] == pytest.approx(catches[0] * writing.biomass, rel=1e-3)
