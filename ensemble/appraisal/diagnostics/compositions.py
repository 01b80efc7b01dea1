"""Fits and residuals of the compositions by age."""

from collections import defaultdict
from typing import Any

import numpy as np
from jaxtyping import Float

from ...engine.estimates import z_score
from ...engine.fit import Fit
from ...rows import Block
from ...runs.samples import Sample


def composition_tables(
    fit: Fit, mean: Float[np.ndarray, "channel year"], interval: float
) -> dict[str, list[Block]]:
    """`mean` is the expected log observation."""
    tables = defaultdict(list)
    for one in fit.member.assessment.compositions:
        sample, key = Sample.of(fit.member, one, mean), {"index": one.label}
        years, ages, size, observed, expected = sample
        spread = np.sqrt(expected * np.maximum(1 - expected, 1e-15) / size)
        columns = {
            "year": years,
            "age": ages[:, None],
            "observed": observed,
            "expected": expected,
            "sample_size": size,
            "pearson": (observed - expected) / spread,
            "one_step": quantile_residuals(sample, fit.member.generator(f"ages of {one.label}")),
        }
        flat = {name: np.broadcast_to(x, observed.shape).T.ravel() for name, x in columns.items()}
        tables["compositions"].append(key | flat)

        found, centre, sd = sample.mean_ages
        half = z_score(interval) * sd
        limits = {"lower": centre - half, "upper": centre + half}
        z = {"standardised": (found - centre) / np.maximum(sd, 1e-12)}
        tables["mean_ages"].append(
            key | {"year": years, "observed": found, "expected": centre} | limits | z
        )
        sizes = {"n": len(years), "sample_size": size.mean(), "sample_size_scale": one.scale}
        tables["sample_sizes"].append(key | sizes | {"francis_multiplier": sample.multiplier})
    return tables


def quantile_residuals(
    sample: Sample, random: np.random.Generator
) -> Float[np.ndarray, "age year"]:
    """Independent and standard normal if the model is right (Trijoulet et al. 2023).

    Given the younger ages, each count is binomial. The counts are rounded to whole fish, and the
    oldest age, which the others settle, has no residual.
    """
    from scipy import special, stats

    counts = np.round(sample.observed * sample.size)
    left, chance = (np.cumsum(x[::-1], 0)[::-1] for x in (counts, sample.expected))
    law: Any = stats.binom(left, np.minimum(sample.expected / chance, 1))
    share = random.random(left.shape)
    below = law.cdf(counts - 1) + share * law.pmf(counts)
    above = law.sf(counts) + (1 - share) * law.pmf(counts)
    residuals = np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))
    residuals[-1] = np.nan
    return residuals
