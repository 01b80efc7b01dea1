"""The study's own weights, who was left out, and the other weights that would be valid."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...kernels.priors import Prior
from ...scenarios.preparation.prepare import Prepared
from ...scenarios.schema.study import Ensemble
from ..appraisal.scenario import Appraisal
from ..engine.fit import Fit
from ..rows import UNTESTED, Block
from .weight_methods import Evidence, monte_carlo_errors, weigh
from .weight_rules import groups, method_within, objection

_ALTERNATIVES = ("equal", "akaike", "bayes", "stacking", "hindcast")
_FLAT_RATIO = 1e4  # of the ends of a prior's 90% range
_FLAT_WIDTH = 100.0  # of that range over the posterior's interval


class Weighting:
    def __init__(self, prepared: Prepared, scenarios: Sequence[Appraisal]) -> None:
        self._prepared = prepared
        self._settings = prepared.ensemble
        self._groups = {
            group: [assessment.name for assessment in assessments]
            for group, assessments in groups(prepared).items()
        }
        self._bases = {scenario.name: scenario.fits.base for scenario in scenarios}
        self._reasons = {scenario.name: self._left_out(scenario) for scenario in scenarios}
        self._untested = [
            f"The screen keeps {scenario.name} without its check of {row['check']}. "
            f"{row['detail']}."
            for scenario in scenarios
            for row in scenario.rows["checks"]
            if row["check"] in self._settings.screen and not self._reasons[scenario.name]
            if row["detail"].startswith(UNTESTED)
        ]
        checked = {row["check"] for scenario in scenarios for row in scenario.rows["checks"]}
        self._untested += [
            f"The screen's check of {check} judged no scenario, and so left none out."
            for check in self._settings.screen
            if check not in checked
        ]
        self._evidence = {
            scenario.name: Evidence.of(scenario.fits, scenario.hindcast)
            for scenario in scenarios
            if not self._reasons[scenario.name]
        }
        self.weights = weigh(self._settings, self._groups, self._evidence)
        for group, names in self._groups.items():
            methods = (method_within(self._settings, group), self._settings.weights)
            for name in names:
                if self.weights.get(name) == 0:
                    self._reasons[name] = _why_no_weight(self._evidence[name], methods)

    @property
    def label(self) -> str:
        def name(method: object) -> str:
            return method if isinstance(method, str) else "given"

        settings = self._settings
        inner = dict.fromkeys(name(method_within(settings, group)) for group in self._groups)
        within = f" between groups, {' and '.join(inner)} within" if settings.group_by else ""
        return name(settings.weights) + within

    def of_refits(self, fits: Mapping[str, Fit]) -> dict[str, float]:
        """For fits to a simulated stock. Weights that need peels keep those of the real data."""
        usable = {
            name: fit for name, fit in fits.items() if fit.converged and name in self._evidence
        }
        evidence = {n: dataclasses.replace(self._evidence[n], fit=fit) for n, fit in usable.items()}
        return weigh(self._settings, self._groups, evidence)

    @cached_property
    def alternatives(self) -> dict[str, dict[str, float]]:
        """The study's weights first."""
        by_method = {self.label: self.weights}
        everyone = {"": list(self._bases)}
        members = [
            assessment
            for assessment in self._prepared.assessments
            if assessment.name in self._evidence
        ]
        for method in _ALTERNATIVES:
            if len(members) > 1 and method not in by_method and not objection(method, members):
                settings = Ensemble(weights=method, prior_weights=self._settings.prior_weights)
                by_method[method] = weigh(settings, everyone, self._evidence)
        return {name: weights for name, weights in by_method.items() if any(weights.values())}

    def rows(self) -> list[Block]:
        rows = {
            name: {
                "scenario": name,
                "weight": self.weights.get(name, 0.0),
                "status": fit.status.label,
                "reason": self._reasons[name],
            }
            for name, fit in self._bases.items()
        }
        for group, names in self._groups.items():
            for name in names:
                rows[name]["group"] = group
        for fits in self._bayes_groups():
            weights = np.array([self.weights[fit.name] for fit in fits])
            errors = monte_carlo_errors(
                weights, np.array([f.sampling["objective_se"] for f in fits])
            )
            for fit, error in zip(fits, errors, strict=True):
                rows[fit.name]["weight_se"] = error
        return list(rows.values())

    def notices(self) -> Iterator[str]:
        for name, reason in self._reasons.items():
            if reason:
                yield f"The ensemble leaves out {name}: {reason}."
        yield from self._untested
        if not any(self.weights.values()):
            yield "There is no ensemble: no converged scenario has any weight."
        for fits in self._bayes_groups():
            yield from _flat_priors(fits)

    def _bayes_groups(self) -> Iterator[list[Fit]]:
        for group, names in self._groups.items():
            if method_within(self._settings, group) == "bayes":
                yield [self._bases[name] for name in names if name in self._evidence]

    def _left_out(self, scenario: Appraisal) -> str:
        if not scenario.fits.base.converged:
            return f"its base fit failed ({scenario.fits.base.status.label})"
        checks = [row for row in scenario.rows["checks"] if row["check"] in self._settings.screen]
        failed = [f"{row['check']} ({row['detail']})" for row in checks if row["verdict"] == "fail"]
        return f"it fails the check of {' and '.join(failed)}" if failed else ""


def _why_no_weight(evidence: Evidence, methods: Sequence[object]) -> str:
    """Empty unless the scenario's peels are the cause."""
    lacks_forecasts = "hindcast" in methods and not evidence.errors
    lacks_densities = "stacking" in methods and not evidence.predictive
    if lacks_forecasts or lacks_densities:
        return "too few of its peels converged and predicted an observation"
    if "hindcast" in methods and np.isinf(list(evidence.errors.values())).any():
        return "a forecast one year ahead is zero or not finite"
    return ""


def _flat_priors(fits: Sequence[Fit]) -> Iterator[str]:
    """A vague prior lowers a marginal likelihood, which matters unless all scenarios have it."""
    priors = [{free.name: free.prior for free in fit.member.assessment.free} for fit in fits]
    for fit, by_parameter in zip(fits, priors, strict=True):
        for name, prior in by_parameter.items():
            if (
                prior
                and any(other.get(name) != prior for other in priors)
                and _flat(fit, name, prior)
            ):
                yield (
                    f"{fit.name}: the prior of {name} is nearly flat, and not all scenarios have "
                    "it. The Bayes weights depend on how vague it is; compare other weights."
                )


def _flat(fit: Fit, name: str, prior: Prior) -> bool:
    assert fit.estimates
    if name not in fit.estimates.parameters:
        return False
    with np.errstate(all="ignore"):
        low, high = prior.quantile(np.array([0.05, 0.95]))
    _, _, lower, upper = fit.estimates.parameters[name]
    return bool(
        (low > 0 and high > _FLAT_RATIO * low) or not high - low < _FLAT_WIDTH * (upper - lower)
    )
