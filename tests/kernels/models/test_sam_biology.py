"""Biology as a process and M as a parameter, on the simulated mackerel with simulated tables."""

import dense_field
import jax
import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, member_of, quick, run_study, sam, value
from scipy import special, stats

from shoal.ensemble import InputError, Study, check_model
from shoal.ensemble.engine.members import peel
from shoal.kernels.laplace.layout import Layout
from shoal.kernels.parameters import to_theta
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.preparation.simulated import SimulatedLibrary
from shoal.scenarios.schema.biology import PROCESSES

AGES = 4
TRUE = {  # mean, process sd, links, and the observation sd or the precision
    "natural_mortality": ([0.5, 0.4, 0.4, 0.35], 0.3, [8.0, 2.0, 0.0], 0.05),
    "weight": ([90.0, 220.0, 340.0, 520.0], 0.4, [5.0, 5.0, 3.0], 0.06),
    "catch_weight": ([110.0, 240.0, 350.0, 530.0], 0.3, [3.0, 4.0, 0.0], 0.05),
    "maturity": ([0.05, 0.2, 0.6, 0.9], 1.0, [6.0, 2.0, 0.0], 150.0),
}
NUMBERS_ONLY = {"acoustic_survey": {"measures": "numbers"}, "egg_survey": {"measures": "numbers"}}
LINKED = {"recruitment": "ricker", "recruit_age": 1}


def latent(name, values):
    return special.logit(values) if name == "maturity" else np.log(values)


def natural(name, values):
    return special.expit(values) if name == "maturity" else np.exp(values)


class Stock:
    """The catch ends a year before the surveys, and every table has blanks."""

    def __init__(self, folder, n_years):
        self.folder, generator = copied("mackerel-sim", folder), np.random.default_rng(1)
        self.years = pd.read_csv(folder / "indices.csv")["year"].to_numpy()[-n_years:]
        blank(folder / "catch_at_age.csv", self.years[-1])
        self.fields, self.tables = {}, {}
        for name, (mean, sd, links, error) in TRUE.items():
            own = range(n_years - (name == "catch_weight"))
            root = np.linalg.cholesky(dense_field.covariance(n_years, AGES, links, sd, own))
            field = latent(name, mean) + (root @ generator.normal(size=len(root))).reshape(-1, AGES)
            if name == "maturity":
                table = generator.beta(error * special.expit(field), error * special.expit(-field))
            else:
                table = np.exp(generator.normal(field, error))
            table[3], table[6, 1], table[-2, 2] = np.nan, np.nan, np.nan
            self.fields[name], self.tables[name] = field, table[own]
            self.write(name, table[own])

    def write(self, name, table):
        frame = pd.DataFrame(table, self.years[: len(table)])
        frame.to_csv(self.folder / f"{name}.csv", index_label="year")

    def study(self, processes=tuple(TRUE), prefix="", **patch):
        data = {"first_year": int(self.years[0]), "ages": [0, AGES - 1], "fbar_ages": [1, 2]}
        data |= {key: f"{prefix}{name}.csv" for name, key in PROCESSES.items()}
        data |= {"m_before_spawning": 0.3, "f_before_spawning": 0.2}
        keys = {"f_groups": [0, 1, 2, 2], "catch_sd_groups": [0, 1, 1, 1]}
        keys |= {f"{name}_process": {"use": True} for name in processes}
        if "weight" in processes:
            keys["weight_process"]["plus_group_link"] = "estimate"
        indices = {"acoustic_survey": {"ages": [1, 3], "timing": 0.5}}
        return changed(sam(self.folder, data=data, sam=keys, indices=indices), **patch)

    def known(self, fields, **patch):
        """The study whose tables are these fields."""
        for name, field in fields.items():
            self.write(f"known_{name}", natural(name, field))
        return self.study((), "known_", **patch)

    def parameters(self):
        found = {}
        for name, (mean, sd, links, error) in TRUE.items():
            own = dict(zip(["year_link", "cohort_link", "plus_group_link"], links, strict=True))
            own |= {
                "process_sd": sd,
                "precision" if name == "maturity" else "observation_sd": error,
            }
            own |= {f"mean.{age}": one for age, one in enumerate(mean)}
            found |= {f"{name}.{key}": one for key, one in own.items() if one}
        return found

    def density(self, name, n_years):
        """Of a field and its table, as SAM's specification has them."""
        (mean, sd, links, error), field = TRUE[name], self.fields[name][:n_years]
        own = range(n_years - (name == "catch_weight"))
        covariance = dense_field.covariance(n_years, AGES, links, sd, own)
        total = stats.multivariate_normal.logpdf(
            (field - latent(name, mean)).ravel(), None, covariance
        )
        table, field = self.tables[name][own], field[own]
        if name == "maturity":
            shapes = error * special.expit(field), error * special.expit(-field)
            return -total - np.nansum(stats.beta.logpdf(0.5 + (1 - 1e-6) * (table - 0.5), *shapes))
        return -total - np.nansum(stats.norm.logpdf(np.log(table), field, error))


@pytest.fixture
def stock(tmp_path):
    return Stock(tmp_path, 12)


@quick
def _described(problem, theta, states):
    return problem.joint(theta, states), problem.quantities(theta, states).series


def described(member, values, states):
    free = member.assessment.free
    theta = to_theta(free, {one.name: one.start for one in free} | values, len(member.estimated))
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, _described(member.problem, theta, states))


def test_the_density_is_that_of_known_tables_and_dense_fields(stock):
    """M has a multiple, and SSB feeds recruitment and an index, so every table is read."""
    fields = stock.fields | {"natural_mortality": stock.fields["natural_mortality"] + np.log(1.2)}
    known = member_of(stock.known(fields, sam=LINKED))
    member = member_of(stock.study(sam=LINKED | {"natural_mortality_multiplier": "estimate"}))
    values = {free.name: free.start for free in known.assessment.free}
    own = values | stock.parameters() | {"natural_mortality_multiplier": 1.2}
    assert set(own) == {free.name for free in member.assessment.free}
    states = np.vstack([known.assessment.states, *(field.T for field in fields.values())])
    for cut in (0, 2):
        expected, series = described(peel(known, cut), values, known.assessment.states)
        expected = expected + sum(stock.density(name, 12 - cut) for name in TRUE)
        found, found_series = described(peel(member, cut), own, states)
        assert found == pytest.approx(expected, rel=1e-10)
        assert all(found_series[name] == pytest.approx(series[name]) for name in series)


@pytest.mark.slow
def test_each_fleet_has_its_own_catch_weights(stock):
    """An index of the catch in weight reads them. The second fleet's fish are twice as heavy."""
    field, table = stock.fields["catch_weight"], stock.tables["catch_weight"]
    stock.known(stock.fields | {"heavy": field + np.log(2)})
    stock.write("heavy", 2 * table)

    def member(prefix, **keys):
        files = {"A": f"{prefix}catch_weight.csv", "B": f"{prefix}heavy.csv"}
        study = stock.study((), "known_", indices={"egg_survey": {"measures": "catch"}}, sam=keys)
        study = study.to_dict()
        catch = {"catch_at_age": study["data"].pop("catch_at_age")}
        study["fleets"] = {n: catch | {"catch_weight_at_age": f} for n, f in files.items()}
        return member_of(Study(study, stock.folder))

    known = member("known_")
    fitted = member("", catch_weight_process={"observation_sd_groups": [[0] * AGES] * 2})
    values = {free.name: free.start for free in known.assessment.free}
    (mean, sd, links, error), own = TRUE["catch_weight"], {}
    for fleet, times in (("A", 1), ("B", 2)):
        own |= {f"mean.{fleet}.{age}": times * one for age, one in enumerate(mean)}
        keys = {"process_sd": sd, "year_link": links[0], "cohort_link": links[1]}
        own |= {f"{key}.{fleet}": one for key, one in keys.items()} | {"observation_sd": error}
    own = values | {f"catch_weight.{key}": one for key, one in own.items()}
    assert set(own) == {free.name for free in fitted.assessment.free}
    expected, series = described(known, values, known.assessment.states)
    states = np.vstack([known.assessment.states, field.T, field.T + np.log(2)])
    found, found_series = described(fitted, own, states)
    assert found == pytest.approx(expected + 2 * stock.density("catch_weight", 12), rel=1e-10)
    assert found_series["catch"] == pytest.approx(series["catch"])


@pytest.mark.slow
def test_a_catch_without_weights_has_those_of_the_process(stock):
    def member(study):
        keys = study.to_dict()
        del keys["data"]["catch_weight_at_age"]
        return member_of(Study(keys, stock.folder))

    known = member(stock.known(stock.fields))
    fitted = member(stock.study(["weight"], "known_", data={"weight_at_age": "weight.csv"}))
    states = np.vstack([known.assessment.states, stock.fields["weight"].T])
    expected = described(known, {}, known.assessment.states)[1]["catch"]
    assert described(fitted, {}, states)[1]["catch"] == pytest.approx(expected)


def test_estimated_mortality_is_the_table_that_it_stands_for(stock):
    groups, m = {"natural_mortality_groups": [0, 1, 1, 1]}, [0.6, 0.3, 0.3, 0.3]
    stock.known(stock.fields)
    known = member_of(stock.study((), "known_", sam=LINKED, data={"natural_mortality": m}))
    values, states = {f.name: f.start for f in known.assessment.free}, known.assessment.states
    expected = described(known, values, states)[0]
    for key, table in (("natural_mortality", 1.0), ("natural_mortality_multiplier", 0.5)):
        numbers, data = [0.6 / table, 0.3 / table], {"natural_mortality": 0.5}
        for setting in ("estimate", [numbers[0], "estimate"], numbers):
            member = member_of(
                stock.study((), "known_", sam=LINKED | groups | {key: setting}, data=data)
            )
            own = values | {f"{key}.{group}": one for group, one in enumerate(numbers)}
            assert described(member, own, states)[0] == pytest.approx(expected, rel=1e-12)
            assert (member.problem.model.process is None) == (setting is numbers)


@pytest.mark.parametrize(
    ("processes", "patch", "size"),
    [
        (["weight", "catch_weight", "maturity"], {"indices": NUMBERS_ONLY}, 7),
        (list(TRUE), {"indices": NUMBERS_ONLY}, 7 + AGES),
        (["weight", "catch_weight", "maturity"], {}, 7 + 2 * AGES),
    ],
)
def test_only_the_fields_that_the_stock_reads_widen_its_block(stock, processes, patch, size):
    stock.known(stock.fields)
    assert Layout(member_of(stock.study(processes, "known_", **patch)).problem.model).size == size


@pytest.mark.parametrize(
    ("patch", "message"),
    [
        ({"sam": {"weight_process": {"use": False}}}, "has no value for age 0"),
        ({"sam": {"weight_process": {"mean_groups": [0, 1]}}}, "one number for each of ages 0-3"),
        ({"sam": {"weight_process": {"year_link": -1}}}, "year_link: -1 is not possible"),
        ({"sam": {"natural_mortality": "estimate"}}, "replaces the table"),
        ({"sam": {"natural_mortality_groups": [0, 0, 1, 1]}}, "no effect alone"),
        ({"data": {"natural_mortality": 0.4}}, "the same in all years"),
        ({"data": {"maturity_at_age": [0, 50, 100, 100]}}, "the impossible 50"),
    ],
)
def test_bad_input(stock, patch, message):
    with pytest.raises(InputError, match=message):
        prepare(stock.study(**patch))


def test_an_age_without_values_needs_a_mean(stock):
    blank(stock.folder / "weight.csv", stock.years, "2")
    with pytest.raises(InputError, match="no value at age 2"):
        prepare(stock.study())
    member = member_of(stock.study(sam={"weight_process": {"mean_groups": [0, 1, 2, 2]}}))
    assert np.isfinite(member.assessment.states).all()


def test_another_scenario_gets_the_simulated_tables(stock):
    prepared = prepare(stock.study())
    source = prepared.assessments[0]
    seen = source.model.observations
    values = np.where(seen.seen, 0.5 * np.exp(seen.value), np.nan)
    library = SimulatedLibrary(prepared.library, source, values)
    for name in ("weight", "catch_weight", "natural_mortality"):
        table = library.age_table(prepared.origin, PROCESSES[name], f"{name}.csv")
        assert table.values == pytest.approx(0.5 * stock.tables[name], nan_ok=True)


@pytest.mark.slow
def test_the_gradient_the_simulator_and_a_peel_against_cut_data(stock):
    table = check_model(stock.study(sam=LINKED | {"natural_mortality_multiplier": "estimate"}))
    assert {"laplace", "gradient", "peel", "innovations"} <= set(table["check"])


@pytest.mark.slow
def test_recovery_and_every_kind_of_run(tmp_path):
    stock = Stock(tmp_path, 36)
    runs = {"retrospective": 2, "hindcast": 2, "bootstrap": 2, "self_test": 2}
    results = run_study(stock.study(runs=runs, projection={"years": 2}), tmp_path / "out")
    assert_recovered(stock, results)


def assert_recovered(stock, results):
    assert (results.fits["status"] == "converged").all()
    base = results.parameters.query("run == 'base'")
    for name, true in stock.parameters().items():
        estimate, se = (value(base, c, parameter=name) for c in ("estimate", "se"))
        assert abs(np.log(estimate / true)) < 3.5 * se / estimate, name
    for name, field in stock.fields.items():
        low, high = (column(results.states, c, quantity=name) for c in ("lower", "upper"))
        true = natural(name, field).T.ravel()
        assert np.mean((low < true) & (true < high)) > 0.85
        z = column(results.observations, "one_step", index=PROCESSES[name])
        assert abs(z.mean()) < 0.3 and 0.8 < z.std() < 1.2
    assert not set(results.hindcast["index"]) & set(PROCESSES.values())
    assert np.isfinite(
        column(results.reference_points.query("year.isna()"), quantity="f_spr_40")
    ).all()


@pytest.mark.slow
def test_mortality_is_recovered():
    """The bundled stock was simulated with an M of 0.4. A known q tells M from its scale."""
    keys = {"data": {"natural_mortality": 0.8}, "indices": {"egg_survey": {"q": 0.0003}}}
    study = sam(sam={"natural_mortality": "estimate"}, **keys)
    found = run_study(study).parameters.query("scenario == 'base'")
    estimate, se = (value(found, c, parameter="natural_mortality") for c in ("estimate", "se"))
    assert abs(estimate - 0.4) < 3 * se < 0.3


@pytest.mark.slow
def test_a_field_is_sampled(stock):
    stock.known(stock.fields)
    data = {"weight_at_age": "weight.csv"}
    links = {"year_link": 5.0, "cohort_link": 5.0, "plus_group_link": 3.0}
    keys = {"weight_process": links | {"process_sd": 0.4, "observation_sd": 0.06}}
    keys["natural_mortality_multiplier"] = {"prior": "lognormal", "median": 1.0, "log_sd": 0.1}
    study = stock.study(["weight"], "known_", data=data, sam=keys, indices=NUMBERS_ONLY)
    results = run_study(
        changed(study, method="nuts", nuts={"effective_size": 400}, ensemble={"draws": 2000})
    )
    # The field is apart from the stock, and normal. Its means have flat priors, or nearly.
    prior = dense_field.covariance(12, AGES, [5, 5, 3], 0.4, range(12))
    prior += np.kron(np.ones((12, 12)), 25 * np.eye(AGES))
    logs = np.log(stock.tables["weight"] / TRUE["weight"][0]).ravel()
    seen = np.isfinite(logs)
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + 0.06**2 * np.eye(seen.sum()), prior[seen]).T
    mean, sd = (
        x.reshape(12, AGES) for x in (gain @ logs[seen], np.diag(prior - gain @ prior[seen]) ** 0.5)
    )
    median, spread = (column(results.states, c, quantity="weight") for c in ("estimate", "se"))
    assert np.log(median) == pytest.approx((mean + np.log(TRUE["weight"][0])).T.ravel(), abs=0.02)
    assert spread / median == pytest.approx(sd.T.ravel(), rel=0.15)
