"""Fits and residuals of the compositions by age."""

from collections import defaultdict

import numpy as np
from jaxtyping import Float

from ...engine.estimates import z_score
from ...engine.fit import Fit
from ...rows import Block
from ...runs.reweighting import Sample


def composition_tables(
    fit: Fit, mean: Float[np.ndarray, "channel year"], interval: float
) -> dict[str, list[Block]]:
    """`mean` is the expected log observation."""
    tables = defaultdict(list)
    for composition in fit.member.assessment.compositions:
        sample = Sample.of(fit.member, composition, mean)
        key = {"index": composition.label}
        years, ages, size, observed, expected = sample
        spread = np.sqrt(expected * np.maximum(1 - expected, 1e-15) / size)
        columns = {
            "year": years,
            "age": ages[:, None],
            "observed": observed,
            "expected": expected,
            "sample_size": size,
            "pearson": (observed - expected) / spread,
            "one_step": quantile_residuals(
                sample, fit.member.generator(f"ages of {composition.label}")
            ),
        }
        flat = {name: np.broadcast_to(x, observed.shape).T.ravel() for name, x in columns.items()}
        tables["compositions"].append(key | flat)

        observed_mean, expected_mean, sd = sample.mean_ages
        half = z_score(interval) * sd
        limits = {"lower": expected_mean - half, "upper": expected_mean + half}
        z = {"standardised": (observed_mean - expected_mean) / np.maximum(sd, 1e-12)}
        tables["mean_ages"].append(
            key | {"year": years, "observed": observed_mean, "expected": expected_mean} | limits | z
        )
        sizes = {
            "n": len(years),
            "sample_size": size.mean(),
            "sample_size_scale": composition.scale,
        }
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
    fish_left = np.cumsum(counts[::-1], 0)[::-1]
    share_left = np.cumsum(sample.expected[::-1], 0)[::-1]
    chance = np.minimum(sample.expected / share_left, 1)
    of_count = stats.binom.pmf(counts, fish_left, chance)
    share = random.random(fish_left.shape)
    below = stats.binom.cdf(counts - 1, fish_left, chance) + share * of_count
    above = stats.binom.sf(counts, fish_left, chance) + (1 - share) * of_count
    residuals = np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))
    residuals[-1] = np.nan
    return residuals
