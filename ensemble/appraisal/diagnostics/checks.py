"""One verdict for each diagnostic that a scenario ran. docs/diagnostics.md has the thresholds."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...engine.optimising.attempts import SAME_OBJECTIVE
from ...rows import Block
from ...runs.scenario_fits import ScenarioFits
from .hindcast import Hindcast, mase
from .residuals import at_most

# Hurtado-Ferro et al. (2015): their bounds for long-lived stocks warn, and for short-lived fail.
_RHO_WARNS, _RHO_FAILS = (-0.15, 0.20), (-0.22, 0.30)
_REFITS = ("retrospective", "hindcast", "bootstrap", "leave_one_out", "self_test")


def check_rows(
    one: ScenarioFits, rows: Mapping[str, list[Block]], hindcast: Hindcast, interval: float
) -> Iterator[Block]:
    base, stock = one.base, next(iter(one.assessment.quantities))
    yield _row("convergence", np.nan, False, not base.converged, base.message or base.status)
    if not base.converged:
        return
    assert base.estimates
    estimate, se, *_ = base.estimates.series[stock][:, -1]
    if not np.isnan(cv := se / estimate):
        yield _row(
            "precision", cv, cv > 0.5, cv > 1, f"The CV of the last year's {stock} is {cv:.2f}"
        )
    if one.of("jitter"):
        yield _jitter(one)
    if refits := one.of(*_REFITS):
        failed = sum(not fit.converged for fit in refits)
        share = failed / len(refits)
        yield _row(
            "refits", share, share > 0.05, share > 0.2, f"{failed} of {len(refits)} refits failed"
        )
    for row in (row for row in rows["mohn"] if row["quantity"] == stock):
        yield _pattern(
            "retrospective", row["rho"], row.get("p_value", np.nan), f"Mohn's rho of {stock}"
        )
    if one.of("hindcast"):
        skill = mase(hindcast.ahead(1))
        yield _row(
            "hindcast", skill, skill > 1, not skill <= 1.5, f"MASE one year ahead is {skill:.2f}"
        )
        name = f"Forecast rho of {stock}"
        yield _pattern("forecast_bias", hindcast.rho(1), hindcast.p_value, name)
    tables = {channel.label for channel in one.assessment.channels if channel.is_table}
    if tested := [r for r in rows["residuals"] if "runs_p" in r and r["index"] not in tables]:
        yield _runs(tested)
        yield _coverage(tested, interval)
    if one.of("self_test"):
        own = [
            r for r in rows["self_test"] if (r["run"], r.get("quantity")) == ("self_test", stock)
        ]
        error = own[0]["median_bias"][-1] if own else np.nan
        detail = f"Median bias of the last year's {stock} is {error:+.0%}"
        yield _row("self_test", error, abs(error) > 0.1, not abs(error) <= 0.2, detail)


def _row(check: str, value: float, warns: bool, fails: bool, detail: str) -> Block:
    verdict = "fail" if fails else "warn" if warns else "pass"
    return {"check": check, "verdict": verdict, "value": value, "detail": detail}


def _jitter(one: ScenarioFits) -> Block:
    gaps = np.array([fit.objective - one.base.objective for fit in one.of("jitter")])
    same, lower = int((np.abs(gaps) < SAME_OBJECTIVE).sum()), int((gaps < -SAME_OBJECTIVE).sum())
    detail = f"{same} of {len(gaps)} starts reached the optimum"
    detail += "; it is better than that of the usual starts" if one.improvement else ""
    detail += f"; {lower} ended lower without converging" if lower else ""
    doubtful = bool(one.improvement or lower) or same < len(gaps) / 2
    return _row("jitter", same / len(gaps), doubtful, not same, detail)


def _pattern(check: str, value: float, p: float, name: str) -> Block:
    if np.isfinite(p):
        return _row(check, value, p <= 0.1, p <= 0.05, f"{name} is {value:.2f}, with p = {p:.3f}")
    warns, fails = (not low <= value <= high for low, high in (_RHO_WARNS, _RHO_FAILS))
    return _row(check, value, warns, fails, f"{name} is {value:.2f}")


def _runs(tested: list[Block]) -> Block:
    worst = min(tested, key=lambda row: row["runs_p"])
    p = min(worst["runs_p"] * len(tested), 1.0)
    name = worst["index"] + ("" if worst["age"] is None else f" at age {worst['age']}")
    return _row(
        "runs", p, p < 0.05, p < 0.01, f"The least random residuals are of {name}: p = {p:.3f}"
    )


def _coverage(tested: list[Block], interval: float) -> Block:
    n = sum(row["n"] for row in tested)
    share = sum(row["n"] * row["coverage"] for row in tested) / n
    p = at_most(round(share * n), n, interval)
    detail = f"{share:.0%} of the observations are within their {interval:.0%} prediction intervals"
    return _row("coverage", share, p < 0.05, p < 0.01, detail)
