"""Likelihood profiles, split by the parts of the objective."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ....kernels.model import LOG_ROOT_TWO_PI
from ...engine.fit import Fit
from ...engine.members import Member
from ...rows import Block
from ...runs.refits import profile_points
from ...runs.scenario_fits import ScenarioFits


def components(fit: Fit) -> dict[str, float]:
    """Each series and process at the mode. `other` is what remains of the total."""
    assert fit.estimates
    details = fit.estimates.details
    member = fit.member
    if member.fixed_effects:
        return _with_total(fit, _as_given(member, details["terms"]))
    z = (member.values[:, : len(member.years)] - details["expected"]) / details["expected_sd"]
    density = np.nansum(z**2 / 2 + np.log(details["expected_sd"]) + LOG_ROOT_TWO_PI, 1)
    parts: dict[str, float] = defaultdict(float)
    for channel, value in zip(member.assessment.channels, density, strict=True):
        is_share = channel.is_table and channel.series == "maturity_at_age"
        if not (channel.is_count or is_share):
            parts[f"data: {channel.label}"] += value
    parts |= {f"process: {name}": float(value) for name, value in details["terms"].items()}
    return _with_total(fit, parts)


def _as_given(member: Member, terms: dict[str, np.ndarray]) -> dict[str, float]:
    """A model without random effects says what each channel and penalty adds."""
    parts: dict[str, float] = defaultdict(float)
    for channel, value in zip(member.assessment.channels, terms["data"], strict=True):
        label = f"ages of {channel.label}" if channel.is_composition else channel.label
        parts[f"data: {label}"] += value
    return parts | {f"penalty: {name}": float(x) for name, x in terms.items() if name != "data"}


def _with_total(fit: Fit, parts: dict[str, float]) -> dict[str, float]:
    return {"total": fit.objective, **parts, "other": fit.objective - sum(parts.values())}


def profile_rows(scenario: ScenarioFits) -> Iterator[Block]:
    """`change` is from the base fit."""
    fits = scenario.of("profile")
    usual = components(scenario.base) if fits else {}
    for fit, (key, value) in zip(fits, profile_points(scenario.assessment), strict=False):
        row = {
            "parameter": key,
            "value": value,
            "replicate": fit.member.replicate,
            "status": fit.status.label,
        }
        for name, part in (components(fit) if fit.converged else {"total": np.nan}).items():
            yield {
                **row,
                "component": name,
                "objective": part,
                "change": part - usual.get(name, np.nan),
            }
