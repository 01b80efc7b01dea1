"""Two small simulated stocks that together use SAM's features, with their equations in NumPy."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

from shoal.ensemble import Study
from shoal.scenarios.study.grid import patched

YEARS, AGES = np.arange(1981, 2021), [1, 2, 3, 4]
T = len(YEARS)
WEIGHT, MATURITY, M = np.array([[0.2, 0.5, 0.9, 1.4], [0.1, 0.5, 0.9, 1], [0.3] * 4])[..., None]
CHAIN = np.abs(np.subtract.outer(AGES, AGES))
BIOLOGY = {
    "weight_at_age": WEIGHT.ravel().tolist(),
    "maturity_at_age": MATURITY.ravel().tolist(),
    "natural_mortality": 0.3,
    "indices": "indices.csv",
}


def normal(residual, sd):
    return -np.nansum(stats.norm.logpdf(residual, scale=sd))


def joint_normal(residual, covariance):
    """By year, over the ages that were seen. `covariance` is by year, age and age."""
    pairs = zip(residual.T, np.broadcast_to(covariance, (T, *covariance.shape[-2:])), strict=False)
    return -sum(
        stats.multivariate_normal.logpdf(r[seen], cov=v[np.ix_(seen, seen)])
        for r, v in pairs
        if (seen := np.isfinite(r)).any()
    )


def scaled(correlation, sd):
    sd = np.broadcast_to(sd, (correlation.shape[-1], T)).T
    return correlation * sd[:, :, None] * sd[:, None]


def survivors(log_n, z):
    alive = np.exp(log_n - z)
    return np.log([*alive[:2], alive[2] + alive[3]])


def by_age(path, values):
    pd.DataFrame(np.transpose(values), pd.Index(YEARS, name="year"), AGES).to_csv(path)


class Stock:
    """A subclass gives the true parameters, the study's keys, and the equations."""

    def __init__(self, folder, seed=0):
        self.folder, self.generator = folder, np.random.default_rng(seed)
        self.states = self.simulated_states()
        self.logs = {}
        for name, (mean, covariance) in self.observations(self.TRUE, self.states).items():
            errors = [self.generator.multivariate_normal(0 * v[0], v) for v in covariance]
            self.logs[name] = mean + np.transpose(errors)
        self.blank()
        rows = [
            (name, year, age if len(logs) > 1 else None, value)
            for name, logs in self.logs.items()
            for age, row in zip(AGES, np.exp(logs), strict=False)
            for year, value in zip(YEARS, row, strict=True)
            if name in self.KEYS["indices"]
        ]
        table = pd.DataFrame(rows, columns=["index", "year", "age", "value"])
        table.astype({"age": "Int64"}).to_csv(folder / "indices.csv", index=False)
        self.write()

    def study(self, **patch):
        return Study(patched({"model": "sam", **self.KEYS}, patch), self.folder)

    def density(self, p, x):
        pairs = self.observations(p, x).items()
        return self.process(p, x) + sum(joint_normal(self.logs[n] - m, v) for n, (m, v) in pairs)

    def walked(self, start, covariance):
        steps = self.generator.multivariate_normal(0 * np.array(start), covariance, T)
        return np.log(start)[:, None] + steps.cumsum(0).T


class OneFleet(Stock):
    """Weights, extra sds, a variance power, tags, fishable biomass, early surveys, a closure, and
    recruitment by periods."""

    KEYS = {  # noqa: RUF012
        "data": {**BIOLOGY, "catch_at_age": "catch.csv", "early_surveys": True},
        "sam": {
            "recruitment": "constant",
            "recruitment_break_years": [2001],
            "survival_centre": "mean",
            "f_groups": [0, 1, 1, 1],
            "catch_known_variance": "variance.csv",
            "catch_extra_sd": [{"years": list(range(1986, 2000)), "ages": [1, 2, 3], "group": "x"}],
        },
        "indices": {
            "trawl": {"timing": 0.5, "variance_power": "estimate", "q_groups": [0] * 4},
            "acoustic": {"precision": "precision.csv", "correlation": "ar1", "q_groups": [0] * 4},
            "cpue": {"measures": "fishable_biomass"},
        },
        "tags": {"file": "tags.csv", "scale": 1000},
    }
    TRUE = {  # noqa: RUF012
        **{"recruitment_sd": 0.4, "recruitment_a.0": 1000, "recruitment_a.1": 2500},
        **{"survival_sd": 0.12, "f_sd": 0.12, "f_rho": 0.5, "catch_sd": 0.15, "extra_sd.x": 2.5},
        **{"q.trawl": 0.5, "sd.trawl": 1.0, "variance_power.trawl": 1.5},
        **{"q.acoustic": 1.2, "sd.acoustic": 0.3, "rho.acoustic": 0.6, "q.cpue": 0.01},
        **{"sd.cpue": 0.15, "tag_survival": 0.6, "tag_dispersion": 2.0},
    }
    OPEN = ~np.isin(YEARS, [2008, 2009, 2010])
    PRECISION = 0.5 + np.add.outer(AGES, YEARS) % 4
    KNOWN = np.where(YEARS < 1988, 0.2, np.nan) * np.ones((4, 1))

    def f(self, x):
        return np.exp(x[[4, 5, 5, 5]])

    def simulated_states(self):
        x = np.vstack([np.zeros((4, T)), self.walked([0.1, 0.3], 0.12**2 * 0.5 ** CHAIN[:2, :2])])
        x[0] = np.log(np.where(YEARS < 2001, 1000, 2500)) + self.generator.normal(0, 0.4, T)
        x[1:4, 0], z = np.log([600, 350, 400]), self.f(x) * self.OPEN + M
        for t in range(1, T):
            errors = self.generator.normal(-(0.12**2) / 2, 0.12, 3)
            x[1:4, t] = survivors(x[:4, t - 1], z[:, t - 1]) + errors
        return x

    def observations(self, p, x):
        n, f = np.exp(x[:4]), self.f(x)
        z = f * self.OPEN + M
        extra = np.outer(np.isin(AGES, [1, 2, 3]), (YEARS >= 1986) & (YEARS < 2000))
        sd = p["catch_sd"] * np.where(extra, p["extra_sd.x"], 1)
        sd = np.where(np.isnan(self.KNOWN), sd, np.sqrt(self.KNOWN))
        trawl = p["q.trawl"] * n * np.exp(-z / 2)
        follows = np.sqrt(np.log(1 + p["sd.trawl"] * trawl ** (p["variance_power.trawl"] - 2)))
        weighted = p["sd.acoustic"] / np.sqrt(self.PRECISION)
        fishable = (WEIGHT * n * np.exp(-z / 2) * f / f.sum(0)).sum(0)
        return {
            "catch": (np.log(n * f / z * (1 - np.exp(-z))), scaled(np.eye(4), sd)),
            "trawl": (np.log(trawl), scaled(np.eye(4), follows)),
            "acoustic": (np.log(p["q.acoustic"] * n), scaled(p["rho.acoustic"] ** CHAIN, weighted)),
            "cpue": (np.log(p["q.cpue"] * fishable)[None], scaled(np.eye(1), p["sd.cpue"])),
        }

    def recaptures(self, p, x):
        tags = self.tags
        age = np.minimum(tags.release_year - tags.year_class, 4) - 1
        n = 1000 * np.exp(x[age, tags.release_year - YEARS[0]])
        mean, share = p["tag_survival"] * tags.released * tags.scanned / n, 1 / p["tag_dispersion"]
        return stats.nbinom(mean * share / (1 - share), share)

    def process(self, p, x):
        level = np.where(YEARS < 2001, p["recruitment_a.0"], p["recruitment_a.1"])
        alive = survivors(x[:4], self.f(x) * self.OPEN + M) - p["survival_sd"] ** 2 / 2
        return (
            normal((x[0] - np.log(level))[1:], p["recruitment_sd"])
            + normal(x[1:4, 1:] - alive[:, :-1], p["survival_sd"])
            + joint_normal(np.diff(x[4:6]), p["f_sd"] ** 2 * p["f_rho"] ** CHAIN[:2, :2])
            - self.recaptures(p, x).logpmf(self.tags.recaptured).sum()
        )

    def blank(self):
        self.logs["catch"][:, ~self.OPEN | (YEARS < 1984)] = np.nan
        self.logs["trawl"][[0, 3, 3], [10, 10, 20]] = np.nan
        self.logs["acoustic"][[1, 2, 0], [5, 5, 9]] = np.nan

    def write(self):
        by_age(self.folder / "catch.csv", np.where(self.OPEN, np.exp(self.logs["catch"]), 0))
        by_age(self.folder / "variance.csv", self.KNOWN)
        by_age(self.folder / "precision.csv", self.PRECISION)
        rows = [(y, y + lag, y - a) for y in range(1995, 2019) for lag in (1, 2) for a in (2, 3, 5)]
        self.tags = pd.DataFrame(rows, columns=["release_year", "recapture_year", "year_class"])
        self.tags = self.tags.assign(released=500, scanned=self.generator.integers(1e3, 2e4, 144))
        counts = self.recaptures(self.TRUE, self.states).rvs(random_state=self.generator)
        self.tags["recaptured"] = counts
        self.tags.to_csv(self.folder / "tags.csv", index=False)


class TwoFleets(Stock):
    """Two fleets and their sum, a closure of one, unstructured and known correlations, indices of
    the fishery, and a sharp hockey stick."""

    KEYS = {  # noqa: RUF012
        "data": {**BIOLOGY, "landed_fraction": [0.3, 0.7, 1, 1]},
        "sam": {"recruitment": "hockey_stick", "f_sd_groups": ["all"] * 4},
        "fleets": {
            "net": {
                "catch_at_age": "net.csv",
                "f_groups": [0, 1, 1, 1],
                "catch_correlation": "ar1",
                "f_before_spawning": 0.4,
            },
            "line": {
                "catch_at_age": "line.csv",
                "f_groups": [-1, 0, 0, 0],
                "catch_weight_at_age": [0.3, 0.7, 1.2, 2.0],
            },
            "both": {"catch_at_age": "both.csv", "sum_of": ["net", "line"]},
        },
        "indices": {
            "trawl": {
                "correlation": "unstructured",
                "known_correlations": "correlations.csv",
                "q_groups": [0] * 4,
            },
            "eggs": {"measures": "ssb", "sd_group": "yearly"},
            "effort": {"measures": "fbar", "sd_group": "yearly"},
            "sales": {"measures": "catch", "sd_group": "yearly"},
            "total": {"measures": "total_catch"},
            "landed": {"measures": "total_landings"},
        },
    }
    TRUE = {  # noqa: RUF012
        **{"recruitment_sd": 0.3, "recruitment_a": 1000, "recruitment_b": 430},
        **{"survival_sd": 0.1, "f_sd.all": 0.12, "f_rho.net": 0.5, "catch_rho.net": 0.5},
        **{"catch_sd.net": 0.2, "catch_sd.line": 0.3, "q.trawl": 0.5, "sd.trawl": 0.25},
        **{f"cholesky.trawl.{k}": x for k, x in enumerate([-0.6, 0.2, 0.5, 0, 0.3, 0.8], 1)},
        **{"q.eggs": 2.0, "q.effort": 10.0, "q.sales": 0.8, "sd.yearly": 0.15},
    }
    OPEN = ~np.isin(YEARS, [2005, 2006, 2018, 2019, 2020])
    CATCH_WEIGHT = np.stack([WEIGHT, np.array([[0.3, 0.7, 1.2, 2.0]]).T])

    def stock(self, x):
        f = np.exp(x[[[4, 5, 5, 5], [6, 6, 6, 6]]])
        f[1] *= np.outer([0, 1, 1, 1], self.OPEN)
        n, z = np.exp(x[:4]), f.sum(0) + M
        ssb = (n * WEIGHT * MATURITY * np.exp(-0.4 * f[0])).sum(0)
        return SimpleNamespace(f=f, z=z, ssb=ssb, catch=n * f / z * (1 - np.exp(-z)))

    def recruits(self, p, ssb):
        return np.log(p["recruitment_a"] * np.minimum(ssb / p["recruitment_b"], 1))

    def simulated_states(self):
        walks = (
            self.walked([0.1, 0.2], 0.12**2 * 0.5 ** CHAIN[:2, :2]),
            self.walked([0.15], [[0.0144]]),
        )
        x = np.vstack([np.log([[300], [150], [80], [60]]) * np.ones(T), *walks])
        for t in range(1, T):
            stock, errors = self.stock(x), self.generator.normal(0, [0.3, 0.1, 0.1, 0.1])
            x[0, t] = self.recruits(self.TRUE, stock.ssb[t - 1]) + errors[0]
            x[1:4, t] = survivors(x[:4, t - 1], stock.z[:, t - 1]) + errors[1:]
        return x

    def observations(self, p, x):
        stock, sd = self.stock(x), np.array([p["catch_sd.net"], p["catch_sd.line"]])
        own = [p["catch_rho.net"] ** CHAIN, np.eye(4)]
        shares = stock.catch / stock.catch.sum(0)
        lower = np.eye(4)
        lower[np.tril_indices(4, -1)] = [p[f"cholesky.trawl.{k}"] for k in range(1, 7)]
        square = lower @ lower.T
        trawl = np.tile(square / np.sqrt(np.outer(*[np.diag(square)] * 2)), (T, 1, 1))
        trawl[:3] = (-0.4) ** CHAIN
        caught = stock.catch * self.CATCH_WEIGHT
        landed = caught * np.array([[0.3, 0.7, 1, 1]]).T

        def index(name, value):
            return np.log(p[f"q.{name}"] * value)[None], scaled(np.eye(1), p["sd.yearly"])

        def total(parts):
            spread = np.sqrt(((sd[:, None, None] * parts) ** 2).sum((0, 1))) / parts.sum((0, 1))
            return np.log(parts.sum((0, 1)))[None], scaled(np.eye(1), spread)

        return {
            "net": (np.log(stock.catch[0]), scaled(own[0], sd[0])),
            "line": (np.log(stock.catch[1] + 1e-99), scaled(own[1], sd[1])),
            "both": (np.log(stock.catch.sum(0)), sum(map(scaled, own, shares * sd[:, None, None]))),
            "trawl": (np.log(p["q.trawl"]) + x[:4], scaled(trawl, p["sd.trawl"])),
            "eggs": index("eggs", stock.ssb),
            "effort": index("effort", stock.f.sum(0).mean(0)),
            "sales": index("sales", caught.sum((0, 1))),
            "total": total(caught),
            "landed": total(landed),
        }

    def process(self, p, x):
        stock = self.stock(x)
        return (
            normal(x[0, 1:] - self.recruits(p, stock.ssb[:-1]), p["recruitment_sd"])
            + normal(x[1:4, 1:] - survivors(x[:4], stock.z)[:, :-1], p["survival_sd"])
            + joint_normal(np.diff(x[4:6]), p["f_sd.all"] ** 2 * p["f_rho.net"] ** CHAIN[:2, :2])
            + normal(np.diff(x[6]), p["f_sd.all"])
        )

    def blank(self):
        logs = self.logs
        logs["net"][:, :8] = logs["line"][:, :8] = logs["both"][:, 8:] = np.nan
        logs["line"][0] = logs["line"][:, ~self.OPEN] = np.nan
        logs["both"][1, 3] = logs["trawl"][2, 1] = logs["trawl"][1, 12] = np.nan

    def write(self):
        for name in self.KEYS["fleets"]:
            is_open = self.OPEN | (name != "line")
            by_age(self.folder / f"{name}.csv", np.where(is_open, np.exp(self.logs[name]), 0))
        rows = [(y, a, b, (-0.4) ** (b - a)) for y in YEARS[:3] for a in AGES for b in AGES[a:]]
        table = pd.DataFrame(rows, columns=["year", "age", "other_age", "correlation"])
        table.to_csv(self.folder / "correlations.csv", index=False)
