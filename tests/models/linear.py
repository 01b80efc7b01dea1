"""A linear Gaussian model: a = 0.6 a' + 0.2 a'' + u and b = 0.5 b' + 0.3 a' + v, from zero.

Its indices are log q + a and log q + a + b. `moments` gives their joint normal in closed form.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import Field

from shoal.ensemble import Study
from shoal.kernels import AbstractModel, Observations, Term
from shoal.kernels.model import normal
from shoal.kernels.parameters import Free
from shoal.scenarios.assessment import Assessment, Channel, Quantity, observed
from shoal.scenarios.entries import Entries, Setting, sd
from shoal.scenarios.models import Family
from shoal.scenarios.schema.fields import Table
from shoal.scenarios.schema.priors import Parameter
from shoal.scenarios.schema.study import Data, Index, Settings
from shoal.scenarios.study.grid import patched

YEARS = range(2001, 2021)
LAGS = np.array([[[0.6, 0], [0.3, 0.5]], [[0.2, 0], [0, 0]]])
SEES = np.array([[1.0, 0], [1, 1]])


class Linear(AbstractModel):
    observations: Observations

    @property
    def n_states(self):
        return 2

    def terms(self):
        def process(p, x):
            return normal(self._errors(x[:2], x[2:4], x[4:]), p["process_sd"]).sum(0)

        def indices(p, x):
            return self.observations.density(slice(None), *self.expected(p, x)).sum(0)

        touches = np.concatenate(self._lagged(self.cells))
        return [Term("process", touches, process), Term("indices", self.cells, indices, True)]

    def expected(self, p, states):
        return jnp.log(p["q"]) + SEES @ states, p["index_sd"] * jnp.ones((2, 1))

    def series(self, p, states):
        return {"biomass": jnp.exp(states[0])}

    def innovations(self, p, states):
        return self._errors(*self._lagged(states)) / p["process_sd"]

    def simulate(self, p, states, noise, kept=1):
        def year(t, x):
            return x.at[:, t].add(p["process_sd"] * (noise - self.innovations(p, x))[:, t])

        return jax.lax.fori_loop(kept, self.n_years, year, states)

    def _lagged(self, x):
        return [x[:, np.maximum(np.arange(self.n_years) - lag, 0)] for lag in range(3)]

    def _errors(self, now, before, earlier):
        years = np.arange(self.n_years)[None]
        return now - (years > 0) * (LAGS[0] @ before) - (years > 1) * (LAGS[1] @ earlier)


class LinearTable(Table):
    q: Parameter = "estimate"
    process_sd: Parameter = "estimate"
    index_sd: Parameter = "estimate"


class LinearSettings(Settings):
    data: Data
    indices: dict[str, Index]
    linear: LinearTable = Field(default_factory=LinearTable)


def build(scenario, library, length=0):
    series = library.indices(scenario.origin, scenario.settings.data.indices)
    values = np.full((2, len(YEARS)), np.nan)
    for row, one in zip(values, series.values(), strict=True):
        row[np.array(one.years) - YEARS[0]] = one.values[:, 0]
    entries, table = Entries(scenario), scenario.settings.linear
    free = [Free("q", 1.0), sd("process_sd", 0.5), sd("index_sd", 0.5)]
    return Assessment(
        scenario=scenario,
        model=Linear(observed(values)),
        entries={
            one.name: entries.make(Setting.of(table, ["linear"], one.name), one) for one in free
        },
        states=np.zeros_like(values),
        years=YEARS,
        channels=tuple(map(Channel, series)),
        quantities={"biomass": Quantity("", (0, 1))},
        catch=np.ones(len(YEARS)),
        processes={0: "a", 1: "b"},
    )


FAMILY = Family(LinearSettings, build)


class studies:
    """Called with changes, gives a study. Vectors run through the years, two entries to each."""

    def __init__(self, folder):
        self.folder, generator = folder, np.random.default_rng(4)
        self.logs = generator.multivariate_normal(np.full(40, 0.7), self.moments(0.4, 0.25)[2])
        self.logs[[4, 11, 16, 17]] = np.nan
        self.seen = np.isfinite(self.logs)
        table = pd.DataFrame(np.exp(self.logs).reshape(-1, 2), YEARS, ["first", "second"])
        table.to_csv(folder / "indices.csv", index_label="year")

    def __call__(self, **patch):
        keys = {"model": "linear", "data": {"indices": "indices.csv"}}
        return Study(patched(keys | {"indices": {"first": {}, "second": {}}}, patch), self.folder)

    @staticmethod
    def moments(process_sd, index_sd):
        """The covariance of the states, of observations with states, and of observations."""
        n = len(YEARS)
        errors = np.eye(2 * n) - sum(np.kron(np.eye(n, k=-1 - i), LAGS[i]) for i in range(2))
        states, sees = process_sd**2 * np.linalg.inv(errors.T @ errors), np.kron(np.eye(n), SEES)
        return states, sees @ states, sees @ states @ sees.T + index_sd**2 * np.eye(2 * n)
