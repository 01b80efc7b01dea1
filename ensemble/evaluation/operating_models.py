"""The truths of an evaluation: which draw each replicate is, and its random numbers."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...kernels.advice.removals import has_removals
from ...kernels.advice.step import TargetPoints
from ...kernels.evaluation.monitoring import AWAITED
from ...kernels.evaluation.resampling import Resampling
from ...kernels.evaluation.truth import Replicate, World
from ...scenarios.assessment import Assessment, Channel
from ...scenarios.preparation.future import future_of
from ...scenarios.preparation.monitored import Monitored
from ...scenarios.preparation.windows import future_window
from ...scenarios.schema.advice import Projection
from ...scenarios.schema.evaluation import Evaluation, Robustness
from ..appraisal.advice.reference_points import Basis, DrawnPoints, choose_basis, find_points
from ..engine.engine import Engine
from ..engine.fit import Joint
from ..runs.scenario_fits import ScenarioFits
from ..uncertainty.joint_draws import joint_draws
from .extending import age_samples, extended, padded_states, yearly_tables

Numbers = Int[np.ndarray, " replicate"]

_STREAM = 64  # replicates that share a generator
_GOLDEN = (5**0.5 - 1) / 2
_RESAMPLED = ("biology", "selectivity")


def assigned(weights: Mapping[str, float], count: int) -> dict[str, Numbers]:
    """Each scenario's replicates. Any first few have about the right shares, and never change.

    The scenarios are shuffled, since even steps through a grid can keep to one level of an axis.
    """
    names = sorted(name for name, weight in weights.items() if weight)
    names = [names[i] for i in np.random.default_rng(0).permutation(len(names))]
    shares = np.cumsum([weights[name] for name in names])
    chosen = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) * _GOLDEN % 1)
    replicates = {name: np.flatnonzero(chosen == i) for i, name in enumerate(names)}
    return dict(sorted(replicates.items()))


def deviates(seed: int, source: str, numbers: Numbers, n_steps: int) -> Float[np.ndarray, "n step"]:
    """Standard normal. Each depends only on the seed, the source, its replicate and its year."""
    found, name = np.empty((len(numbers), n_steps)), _number(source)
    for stream in np.unique(numbers // _STREAM).tolist():
        own = numbers // _STREAM == stream
        block = np.random.default_rng([seed, name, stream]).standard_normal((n_steps, _STREAM))
        found[own] = block.T[numbers[own] % _STREAM]
    return found


def sources_of_error(labels: Sequence[Channel]) -> list[str]:
    """A name for each row's errors. Two indices of one column share them only at the same ages."""
    return [
        f"{one.source or one.label} {one.ages if one.source and one.age is None else one.age}"
        for one in labels
    ]


def _number(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


@dataclasses.dataclass(eq=False)
class Stock:
    """A fitted scenario, as the truth or as the model that a procedure refits."""

    fits: ScenarioFits
    engine: Engine
    table: Evaluation

    @cached_property
    def assessment(self) -> Assessment:
        return extended(self.fits.assessment, self.engine.prepared.library, self.table.n_steps)

    @cached_property
    def joint(self) -> Joint:
        """The point estimate, and then the draws of the scenario's own results."""
        return joint_draws(self.fits.base, self.fits.of("bootstrap"), self.engine.local, [])

    @cached_property
    def found(self) -> DrawnPoints:
        found = find_points(self.fits.base, self.joint, self.engine.local.device)
        assert found
        return found

    @cached_property
    def basis(self) -> Basis:
        return choose_basis(self.fits.base, self.found) if self.fits.base.converged else Basis("")

    @cached_property
    def resampling(self) -> Resampling | None:
        """A year without a catch has no selectivity to draw."""
        one, wanted = self.assessment, self.table.resampled
        if not wanted or not has_removals(one.model):
            return None
        window, fished = future_window(one), np.flatnonzero(one.directed_catch > 0)
        selectivity = window.selectivity * np.isin(np.arange(one.model.n_years), fished)
        return Resampling(
            window.biology if "biology" in wanted else None,
            selectivity if "selectivity" in wanted and selectivity.any() else None,
            yearly_tables(self.fits.assessment.model, one.model),
        )

    @property
    def stock_name(self) -> str:
        """Blank if its fit failed."""
        return next(iter(self.found.stock)) if self.fits.base.converged else ""

    @property
    def measures(self) -> tuple[str, str]:
        """What its stock and its F are."""
        (stock,), (f,), quantities = self.found.stock, self.found.f, self.assessment.quantities
        return (
            f"{stock} {quantities[stock].meaning}".strip(),
            f"{f} {quantities[f].meaning}".strip(),
        )

    def draws(self, count: int) -> Numbers:
        """The rows of `joint` for its first replicates. They are used again if they run out."""
        n_draws = len(self.joint.theta) - 1
        if not n_draws:
            return np.zeros(count, int)
        order = self.fits.base.member.generator("evaluation").permutation(n_draws)
        return 1 + order[np.arange(count) % n_draws]

    def targets(self, draws: Numbers) -> Any:
        return TargetPoints(
            *(np.asarray(x)[draws] for x in self.basis.targets(self.found.points)[:3])
        )  # pyright: ignore[reportArgumentType]

    def b_lim(self, draws: Numbers) -> Float[np.ndarray, " replicate"]:
        given = self.assessment.scenario.settings.reference_points.b_lim
        relative = self.table.b_lim_over_b_msy * self.targets(draws).stock
        return np.full(len(draws), given) if given else relative

    def replicates(self, numbers: Numbers, draws: Numbers, observed: bool) -> Replicate:
        """Only a procedure that is `observed` needs errors for its data."""
        seed, n_steps = self.assessment.scenario.settings.seed, self.table.n_steps
        labels = Monitored(self.assessment, self.table).labels if observed else ()
        errors = np.empty((len(numbers), n_steps, len(labels)))
        awaited = np.empty((len(numbers), AWAITED, len(labels)))
        for row, source in enumerate(sources_of_error(labels)):
            errors[..., row] = deviates(seed, f"observation {source}", numbers, n_steps)
            awaited[..., row] = deviates(seed, f"awaited {source}", numbers, AWAITED)
        lots = None
        if self.resampling:
            lots = np.stack([deviates(seed, name, numbers, n_steps) for name in _RESAMPLED], -1)
        seeds = np.stack([np.full(len(numbers), _number(f"process {seed}")), numbers], 1)
        parts: Any = (
            self.joint.theta[draws],
            padded_states(self.joint.states[draws], self.assessment),
            self.targets(draws),
            seeds.astype(np.uint32),
            errors,
            *(deviates(seed, name, numbers, n_steps) for name in ("implementation", "estimation")),
            awaited,
            lots,
        )
        return Replicate(*parts)

    def world(self, changes: Robustness) -> World:
        one, table, base = self.assessment, self.table, self.fits.base
        recruits = base.series("recruitment") if "recruitment" in one.quantities else None
        process_error = (one.scenario.settings.projection or Projection()).process_error
        future = future_of(one, table.n_steps, not self.basis.reason, recruits, process_error)
        problem = one.problem(len(base.member.estimated))
        model = problem.model.reopen(one.n_caught, len(one.years) - one.n_caught, False)

        year = np.arange(table.n_steps + 1) + 1 - table.management_lag
        first, last = changes.recruitment_years or (1, table.years)
        monitored = Monitored(one, table)
        offsets = np.zeros((table.n_steps, len(monitored.labels)))
        for name in changes.creeping or monitored.indices:
            creep = np.maximum(year[:-1], 0) * np.log1p(changes.catchability_creep)
            offsets[:, monitored.with_catchability(name)] += creep[:, None]
        offsets[:, monitored.of_catch] -= np.log1p(changes.unreported_catch)
        numbers: Any = {
            "implementation_bias": np.float64(table.implementation_bias),
            "implementation_sd": np.float64(table.implementation_sd),
            "unreported": np.float64(changes.unreported_catch),
            "highest_f": np.float64(table.highest_f or np.inf),
            "recruitment": np.where((year >= first) & (year <= last), changes.recruitment, 1.0),
            "offsets": offsets,
            "first": np.int32(one.n_caught),
            "resampling": self.resampling,
            "samples": age_samples(one),
        }
        future = dataclasses.replace(future, reporting=None, f_walks=False)
        return World(dataclasses.replace(problem, model=model), future, **numbers)
