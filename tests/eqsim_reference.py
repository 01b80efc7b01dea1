"""EqSim in plain NumPy, one replicate and one year at a time, and stocks to run it on."""

import jax
import numpy as np

from shoal.ensemble.appraisal.advice.eqsim.runs import EqSimStock
from shoal.kernels.advice.eqsim_curves import Curves
from shoal.kernels.advice.eqsim_run import PastBiology, PastFishing, RunLayout
from shoal.kernels.population.recruitment import CURVES
from shoal.scenarios.schema.eqsim import EqSim

SHAPES = {
    "segmented": lambda ssb, b: np.minimum(ssb, b),
    "ricker": lambda ssb, b: ssb * np.exp(-b * ssb),
    "beverton_holt": lambda ssb, b: ssb / (1 + b * ssb),
}


def cpu():
    return jax.devices("cpu")[0]


def curve(kind, a, b, sd=0.0, rho=0.0):
    return Curves(np.array([CURVES.index(kind)]), *np.array([[a], [b], [sd], [rho]], float))


def plain_stock(curves, b_lim=None, b_trigger=None, m=0.2, **keys):
    """Two ages, both fully fished, mature and of weight 1, so that all has a closed form."""
    ones = np.ones((1, 1, 2))
    biology, fishing = PastBiology(m * ones, ones, None, ones, ones), PastFishing(ones, ones)
    table, outline = EqSim(**{"replicates": 128} | keys), RunLayout(1, True, False)
    return EqSimStock(
        table, outline, curves, curves, np.ones(1), biology, fishing, b_lim, b_trigger, 1
    )


def one_run(outline, target, own):
    """SSB, landings, catch and recruits in each year, for the arrays of one replicate."""
    (kind, a, b, sd, rho), (f_cv, phi, ssb_cv, trigger), z = own.curves, own.management, own.chance
    m, spawning, before, catch_weight, landed_weight = own.biology
    selectivity, landed = own.fishing
    before = 0 * m if before is None else before
    total = target * selectivity.mean(0) + m.mean(0)
    n = own.first_recruits * np.exp(-np.append(0, total[:-1].cumsum()))
    n[-1] /= 1 - np.exp(-total[-1]) if outline.plus_group else 1
    first = (n * spawning.mean(0) * np.exp(-target * selectivity.mean(0) * before.mean(0))).sum()
    history, fbar, rows = [first] * outline.recruit_age, target, []
    for t, (i, j) in enumerate(zip(z.biology, z.fishing, strict=True)):
        if t == 0:
            e, u = sd * z.recruits[0], f_cv / np.sqrt(1 - phi**2) * z.advice[0]
        else:
            e, u = rho * e + np.sqrt(1 - rho**2) * sd * z.recruits[t], phi * u + f_cv * z.advice[t]

        def ssb(f, n=n, i=i, j=j):
            return (n * spawning[i] * np.exp(-f * selectivity[j] * before[i])).sum()

        parents = history[-outline.recruit_age] if outline.recruit_age else ssb(fbar)
        n[0] = a * SHAPES[CURVES[kind]](parents, b) * np.exp(np.clip(e, -3 * sd, 3 * sd))
        rule = min(1, ssb(fbar) * np.exp(ssb_cv * z.ssb[t]) / trigger) if trigger else 1
        fbar = target * rule * np.exp(u)
        f = fbar * selectivity[j]
        if outline.mid_year:
            catch = n * np.exp(-m[i] / 2) * (1 - np.exp(-f))
        else:
            catch = n * f / (f + m[i]) * (1 - np.exp(-f - m[i]))
        history.append(ssb(fbar))
        rows.append(
            (ssb(fbar), catch @ (landed[j] * landed_weight[i]), catch @ catch_weight[i], n[0])
        )
        alive = n * np.exp(-f - m[i])
        n = np.append(n[0], alive[:-1])
        n[-1] += alive[-1] * outline.plus_group
    return np.array(rows)
