"""Landings and discards, and each fleet's part, in the series and the reference points."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....kernels.advice.removals import FleetMeans, Landings, Split
from ....kernels.dynamics import Points, Window
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ....scenarios.preparation.windows import reference_window
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...hardware.devices import Device
from ...uncertainty.distributions import Distribution, Distributions

# By the yield that is split: the F at which it is taken, and its name among the parts.
_YIELDS = {"msy": ("f_msy", "msy"), "yield_proxy": ("f_proxy", "proxy")}
_OF_LANDINGS = ("f_msy", "msy", "b_msy", "f_max", "f01")


def is_split(assessment: Assessment) -> bool:
    return assessment.landings is not None or bool(assessment.fleets)


def named_parts(
    assessment: Assessment, split: Split, with_bycatch: bool = False
) -> dict[str, np.ndarray]:
    """The last two axes of `split` are the catch and the landings, and the fleets.

    A bycatch is a part of the series alone.
    """
    parts = {}
    for names, values in (
        (("catch", "landings", "discards"), split.catch),
        (("fbar", "fbar_landings", "fbar_discards"), split.f),
    ):
        whole, landed = np.moveaxis(np.asarray(values), -2, 0)
        rows = dict(zip(names, (whole, landed, np.maximum(whole - landed, 0)), strict=True))
        shown = names if assessment.landings is not None else names[:1]
        parts |= {name: rows[name].sum(-1) for name in shown[1:]}
        for i, fleet in enumerate(assessment.fleets):
            if with_bycatch or fleet not in assessment.bycatch_fleets:
                parts |= {f"{name} of {fleet}": rows[name][..., i] for name in shown}
    return parts


def meaning_of(assessment: Assessment, part: str) -> str:
    return assessment.quantities["fbar"].meaning if part.startswith("fbar") else ""


def split_series(problem: Problem, landings: Landings | None, joint: Joint) -> Split:
    def of_draw(theta: Array, states: Array) -> Split:
        return problem.model.removals(problem.parameters(theta), states).series(landings)

    return jax.vmap(of_draw)(*joint)


def split_points(
    problem: Problem,
    window: Window,
    landings: Landings | None,
    drawn: tuple[Joint, Float[Array, "draw level"]],
) -> tuple[Float[Array, "draw level 2 fleet"], Points]:
    """Each part's share of the yield at some levels of F, and the points of the landings alone."""

    def of_draw(joint: Joint, levels: Array) -> tuple[Array, Points]:
        p = problem.parameters(jnp.asarray(joint.theta))
        states = jnp.asarray(joint.states)
        dynamics = problem.model.dynamics(p, states, window)
        assert dynamics is not None
        weights = FleetMeans.of(problem.model.removals(p, states), window, landings).reported

        def shares(f: Array) -> Array:
            def yield_weighing(weight: Array) -> Array:
                return dynamics.with_catch_weight(weight).equilibrium_per_recruit(f).catch

            parts = jax.vmap(jax.vmap(yield_weighing))(weights)
            return parts / jnp.maximum(parts[0].sum(), 1e-300)  # F may be 0

        if landings is None:
            return jax.vmap(shares)(levels), {}
        points = dynamics.with_catch_weight(weights[1].sum(0)).reference_points(jnp.ones(1))
        return jax.vmap(shares)(levels), {name: points[name] for name in _OF_LANDINGS}

    return jax.vmap(of_draw)(*drawn)


def series_distributions(fit: Fit, joint: Joint, device: Device) -> Distributions:
    member = fit.member
    assessment = member.assessment
    split = programs.in_blocks(split_series, device, (member.problem, assessment.landings), joint)
    n_years = len(member.years) - assessment.quantities["catch"].ends_early
    by_year = [np.moveaxis(np.asarray(x)[..., :n_years], -1, 1) for x in split]
    return {
        ("series", name): Distribution.of(fit, rows, meaning_of(assessment, name), member.years[0])
        for name, rows in named_parts(assessment, Split(*by_year), with_bycatch=True).items()
    }


def landed_points(
    fit: Fit, joint: Joint, points: Points, reported: Distributions, device: Device
) -> Distributions:
    """Only of the points that are `reported`, so none that rests on an unsound curve."""
    member = fit.member
    assessment = member.assessment
    shared = (member.problem, reference_window(assessment), assessment.landings)
    levels = np.stack([points[f] for f, _ in _YIELDS.values()], 1)
    shares, landed = programs.in_blocks(split_points, device, shared, (joint, levels))
    parts = {f"{name}_of_landings": (np.asarray(rows), name) for name, rows in landed.items()}
    for i, (whole, (_, label)) in enumerate(_YIELDS.items()):
        weights = np.asarray(shares)[:, i] * np.asarray(points[whole])[:, None, None]
        for name, rows in named_parts(assessment, Split(weights, weights)).items():
            kind, *fleet = name.partition(" of ")
            if not kind.startswith("fbar"):
                parts["".join([f"{kind}_at_{label}", *fleet])] = rows, whole
    return {
        ("point", name): Distribution.of(fit, rows, reported["point", like].meaning)
        for name, (rows, like) in parts.items()
        if ("point", like) in reported
    }
