"""Reference points on every draw, and the choice between MSY and its proxy."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from ....kernels.advice.projection import stochastic_msy
from ....kernels.advice.step import DRAW_AXIS, each_scenario_and_draw
from ....kernels.batching.lanewise import each_draw
from ....kernels.dynamics import Points, Window
from ....kernels.problem import Problem
from ....scenarios.preparation.windows import reference_window
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...hardware.devices import Device
from ...uncertainty.distributions import Distribution, Distributions
from .batches import for_one_scenario

MSY = "msy"
BLOCK = 201  # the point and 200 draws, which is all that the points of single years get

_FROM_CURVE = ("r0", "b0", "steepness", "msy", "f_msy", "b_msy", "percent_spr_msy")
_IN_WEIGHT = ("msy", "yield_proxy", "stochastic_msy")
_MOST_UNDEFINED = 0.05
_WIDEST_RATIO = 100.0  # of the ends of the 90% interval of Bmsy


class DrawnPoints(NamedTuple):
    """Each draw's reference points, and the series that status compares with them.

    `stock` and `f` each hold one series, under the model's name for it. The arrays are JAX's within
    the program, and NumPy's after it.
    """

    points: dict[str, Any]
    stock: dict[str, Any]
    f: dict[str, Any]


class Targets(NamedTuple):
    f: Float[np.ndarray, " draw"]
    stock: Float[np.ndarray, " draw"]
    catch: Float[np.ndarray, " draw"]
    unfished: Float[np.ndarray, " draw"]


@dataclass(frozen=True)
class Basis:
    """What status is measured against. `label` is `msy`, or names the proxy."""

    label: str
    reason: str = ""  # why a curve that was fitted gives no sound MSY

    def targets(self, points: dict[str, Any]) -> Targets:
        """The few draws that have no MSY use their own proxy."""
        msy = [points[name] for name in ("f_msy", "b_msy", "msy", "b0")]
        if "f_proxy" not in points:
            return Targets(*msy)
        proxy = [points[name] for name in ("f_proxy", "b_proxy", "yield_proxy", "b0_proxy")]
        return Targets(*np.where((self.label == MSY) & np.isfinite(msy).all(0), msy, proxy))


def reference_points(
    problem: Problem, window: Window, spr: Float[Array, " level"], joint: Joint
) -> DrawnPoints | None:
    def of_draw(theta: Array, states: Array) -> DrawnPoints | None:
        p = problem.parameters(theta)
        dynamics = problem.model.dynamics(p, states, window)
        if dynamics is None:
            return None
        series = problem.model.series(p, states)
        stock = {dynamics.stock_name: series[dynamics.stock_name]}
        f = {dynamics.f_name: series[dynamics.f_name]}
        return DrawnPoints(dynamics.reference_points(spr), stock, f)

    return each_draw(of_draw, *joint)


def long_runs(
    problem: Problem,
    window: Window,
    as_one: Bool[Array, " scenario"],
    drawn: tuple[Joint, Float[Array, "scenario draw"], UInt32[Array, "scenario draw 2"]],
) -> Points:
    """For a batch: a run for each draw; or `as_one`, the best F for a scenario's runs together."""

    def of_draw(
        problem: Problem, window: Window, as_one: Array, joint: Joint, f_msy: Array, seed: Array
    ) -> Points:
        def averaged(means: Array) -> Array:
            return jnp.where(as_one, jax.lax.pmean(means, DRAW_AXIS), means)

        p = problem.parameters(jnp.asarray(joint.theta))
        dynamics = problem.model.dynamics(p, jnp.asarray(joint.states), window)
        assert dynamics is not None
        return stochastic_msy(dynamics, f_msy, jax.random.wrap_key_data(seed), averaged)

    return each_scenario_and_draw(of_draw, (problem, window, as_one), drawn)


def _stochastic_points(fit: Fit, joint: Joint, f_msy: np.ndarray, device: Device) -> Points:
    """The point gets a block of runs. The draws get one, all on the same random numbers.

    So they share its error, which the point's own run on those numbers measures and removes.
    """
    shared = (fit.member.problem, reference_window(fit.member.assessment))
    seeds = fit.member.generator("long run").integers(2**32, size=(BLOCK, 2), dtype="u4")
    point = programs.take((joint, f_msy), np.zeros(BLOCK, int))
    long = for_one_scenario(long_runs, device, (*shared, np.True_), (*point, seeds), BLOCK)
    drawn = (joint, f_msy, np.repeat(seeds[:1], len(f_msy), 0))
    short = for_one_scenario(long_runs, device, (*shared, np.False_), drawn, BLOCK)
    return {name: x * (long[name][0] / x[0] if x[0] > 0 else 1) for name, x in short.items()}


def find_points(
    fit: Fit, joint: Joint, device: Device, year: int | None = None
) -> DrawnPoints | None:
    """None for a model that gives no advice. The windows of a peel end where it does."""
    member = fit.member
    table = member.assessment.scenario.settings.reference_points
    window = reference_window(
        member.assessment, year, len(member.assessment.years) - len(member.years)
    )
    shared = (member.problem, window, np.array([table.proxy_spr, *table.spr]))
    reference = programs.in_blocks(reference_points, device, shared, joint, BLOCK)
    if reference and "f_spr" in reference.points:
        levels = zip([table.proxy_spr, *table.spr], reference.points.pop("f_spr").T, strict=True)
        reference.points.update(
            {f"f_spr_{100 * level:g}": f for level, f in sorted(levels, key=lambda x: x[0])}
        )
    return reference


def choose_basis(fit: Fit, reference: DrawnPoints) -> Basis:
    table = fit.member.assessment.scenario.settings.reference_points
    b_msy = reference.points["b_msy"]
    (stock,) = reference.stock.values()
    centre = np.median(np.nan_to_num(b_msy, nan=np.inf)) if fit.member.sampled else b_msy[0]
    largest = np.median(stock[:, : len(fit.member.years)].max(1))
    reason = ""
    if np.isnan(b_msy[0]) and np.isnan(b_msy).mean() > _MOST_UNDEFINED:
        reason = "the stock-recruit curve gives no MSY" if "r0" in reference.points else ""
    elif not centre <= table.max_extrapolation * largest and "f_proxy" in reference.points:
        reason = (
            f"the stock-recruit curve puts Bmsy at over {table.max_extrapolation:g} times the "
            "largest stock in the data"
        )
    elif np.isnan(b_msy).mean() > _MOST_UNDEFINED:
        reason = f"{np.isnan(b_msy).mean():.0%} of the draws have no MSY"
    elif not np.nanquantile(b_msy, 0.95) < _WIDEST_RATIO * np.nanquantile(b_msy, 0.05):
        reason = f"the 90% interval of Bmsy spans over a factor of {_WIDEST_RATIO:g}"
    needs_proxy = bool(reason) or "r0" not in reference.points or table.basis == "proxy"
    if needs_proxy and "f_proxy" in reference.points:
        level = f"{100 * table.proxy_spr:g}"
        if reference.points["f_proxy"][0] == 0:
            return Basis("proxy at no F", f"the bycatch alone leaves under {level}% of SPR0")
        if np.isnan(reference.points[f"f_spr_{level}"][0]):
            return Basis("proxy at the highest F", f"no F leaves as little as {level}% of SPR0")
        return Basis(f"proxy F{level}%SPR", reason)
    return Basis(MSY, reason)


def proxy_notices(fit: Fit, reference: DrawnPoints, basis: Basis) -> list[str]:
    """A proxy has no density dependence, so it can lie far beyond any stock that was seen."""
    if basis.label == MSY:
        return []
    ((name, stock),) = reference.stock.items()
    table = fit.member.assessment.scenario.settings.reference_points
    ratios = reference.points["b_proxy"] / stock[:, : len(fit.member.years)].max(1)
    ratio = np.median(ratios) if fit.member.sampled else ratios[0]
    notice = (
        f"{fit.name}: Bproxy is {ratio:.1f} times the largest {name.replace('ssb', 'SSB')} ever "
        "estimated, so status against it is an extrapolation. Choose `recruitment_years` and "
        "`proxy_spr` of `[reference_points]` to suit the stock, or judge it by `b_lim`."
    )
    return [notice] if ratio > table.max_extrapolation else []


def point_distributions(
    fit: Fit, joint: Joint, reference: DrawnPoints, basis: Basis, device: Device
) -> Distributions:
    """The points of the window, and those of each year's own biology and selectivity."""
    member = fit.member
    assessment = member.assessment
    table = assessment.scenario.settings.reference_points
    points = dict(reference.points)
    if table.stochastic and basis.label == MSY:
        points |= _stochastic_points(fit, joint, basis.targets(points).f, device)
    unsound = _FROM_CURVE if basis.reason and basis.label != MSY else ()

    def meaning(name: str) -> str | None:
        if name == "steepness":  # the curves define it differently
            return None
        (series,) = (
            reference.f if name.removeprefix("stochastic_").startswith("f") else reference.stock
        )
        measure = "" if name in _IN_WEIGHT else f"{series} {assessment.quantities[series].meaning}"
        return f"{measure} {table.proxy_spr}" if "proxy" in name else measure

    names = [name for name in points if name not in unsound]
    distributions: Distributions = {
        ("point", n): Distribution.of(fit, points[n], meaning(n)) for n in names
    }
    if "spr0" in points:
        rows = np.unique(np.linspace(0, len(joint.theta) - 1, BLOCK).astype(int))
        years = member.years[: assessment.n_caught]
        few = programs.take(joint, rows)
        yearly = list(filter(None, (find_points(fit, few, device, year) for year in years)))
        for name in (name for name in names if name in reference.points):
            values = np.stack([of_year.points[name] for of_year in yearly], 1)
            distributions["yearly", name] = Distribution.of(fit, values, meaning(name), years.start)
        for name, values in _yearly_ratios(programs.take(reference, rows), yearly, basis).items():
            distributions["yearly", name] = Distribution.of(fit, values, "", years.start)
    return distributions


def _yearly_ratios(
    reference: DrawnPoints, yearly: list[DrawnPoints], basis: Basis
) -> dict[str, Float[np.ndarray, "draw year"]]:
    """Status against the points of each year's own biology and selectivity."""
    targets = Targets(*np.stack([basis.targets(of_year.points) for of_year in yearly], -1))
    (stock,) = (series[:, : len(yearly)] for series in reference.stock.values())
    (f,) = (series[:, : len(yearly)] for series in reference.f.values())
    with np.errstate(all="ignore"):
        return {
            "f_over_f01": f / np.stack([of_year.points["f01"] for of_year in yearly], 1),
            "f_over_fmsy": f / targets.f,
            "b_over_bmsy": stock / targets.stock,
            "depletion": stock / targets.unfished,
        }


def status_distributions(fit: Fit, reference: DrawnPoints, basis: Basis) -> Distributions:
    """Fishing has a status only up to the last catch."""
    member = fit.member
    targets = basis.targets(reference.points)
    (stock,) = reference.stock.values()
    (f,) = reference.f.values()
    late = len(member.assessment.years) - member.assessment.n_caught
    with np.errstate(all="ignore"):
        ratios = {
            "b_over_bmsy": stock[:, : len(member.years)] / targets.stock[:, None],
            "f_over_fmsy": f[:, : len(member.years) - late] / targets.f[:, None],
            "depletion": stock[:, : len(member.years)] / targets.unfished[:, None],
        }
    return {
        ("series", n): Distribution.of(fit, rows, "", member.years.start)
        for n, rows in ratios.items()
    }
