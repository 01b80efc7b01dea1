"""Shoal's ASAP members as jobs for `asap.cpp` and `asap.R`."""

from typing import Any

import jax
import numpy as np

from shoal.ensemble.engine.members import Member
from shoal.kernels.model import COUNT_OFFSET

from .tmb import array

_LOGARITHMS = ("first_f", "first_numbers", "q", "scale")
_PLAIN = ("selectivity", "selectivity_curve", "f_step", "recruitment_deviation", "steepness")


def job(member: Member, newton: bool) -> dict:
    """From its parent's estimates. With `newton`, nlminb gets the exact Hessian too."""
    assert member.start
    problem, mapping = member.problem, member.problem.parameters
    model: Any = problem.model
    stock, sampling, penalties = model.population, model.sampling, model.penalties
    with jax.enable_x64(True):
        p = jax.tree.map(np.asarray, mapping(member.start.theta))
        source = np.where(member.estimated[mapping.source], mapping.source, -1)
        slots = jax.tree.map(np.asarray, mapping.unpack(source))
        spawners, constant = float(stock.unfished_spawners()), float(model.constant())
    extras = (stock.discarded, sampling.has_fleet, sampling.averaged, penalties.equilibrium)
    pulled = penalties.guesses or penalties.expected_recruits or penalties.first_numbers[0].any()
    scaled = "q_step" in p or p["index_sd"].any() or (p["power"] != 1).any()
    if pulled or scaled or any(extra is not None for extra in extras):
        raise SystemExit(f"{member.name} uses an option that the TMB template lacks.")

    n, biology = len(sampling.weight), stock.biology
    counts, in_composition = np.zeros((2, *sampling.in_total.shape))
    observed = np.nan_to_num(np.exp(member.values[n:]) - COUNT_OFFSET).round(12)
    counts[list(sampling.composed)] = observed.reshape(sampling.counted.shape)
    in_composition[list(sampling.composed)] = sampling.in_composition
    before = biology.f_before_spawning
    by_series = {"timing": sampling.timing, "in_total": sampling.in_total, "counts": counts}
    data = {
        "M": biology.natural_mortality,
        "spawning_weight": biology.spawning_weight,
        "f_before_spawning": 0 * biology.weight if before is None else before,
        "weight": biology.weight,
        "fbar_share": biology.fbar_share,
        "ages": stock.ages,
        "form": stock.form,
        "fleet_block": stock.in_block.argmax(1),
        "index_block": sampling.has_block.argmax(1),
        **{name: np.moveaxis(x, 0, -1) for name, x in by_series.items()},
        "in_composition": np.moveaxis(in_composition, 0, -1),
        "log_total": model.observations.value[:n],
        "seen": member.seen[:n],
        "variance": sampling.variance,
        "series_weight": sampling.weight,
        "recruitment_precision": penalties.recruitment,
        "f_step_precision": penalties.steps["f_step"],
        "spawners_per_recruit": [spawners],
        "r0_per_scale": [1.0 if stock.scale_is_r0 else 1 / spawners],
        "highest_f": [penalties.highest_f],
        "constant": [constant],
    }
    parameters = {name: np.log(p[name]) for name in _LOGARITHMS} | {
        name: p[name] for name in _PLAIN
    }
    return {
        "data": {name: array(value) for name, value in data.items()},
        "parameters": {name: array(np.atleast_1d(value)) for name, value in parameters.items()},
        "map": {name: slots[name].ravel("F").tolist() for name in parameters},
        "lower": np.nan_to_num(problem.lower).tolist(),
        "upper": np.nan_to_num(problem.upper).tolist(),
        "newton": newton,
    }
