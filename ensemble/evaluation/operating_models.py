"""The truths of an evaluation: which draw each replicate is, and its random numbers."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property

import jax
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
    noise = np.empty((len(numbers), n_steps))
    for stream in np.unique(numbers // _STREAM).tolist():
        in_stream = numbers // _STREAM == stream
        generator = np.random.default_rng([seed, _number(source), stream])
        block = generator.standard_normal((n_steps, _STREAM))
        noise[in_stream] = block.T[numbers[in_stream] % _STREAM]
    return noise


def sources_of_error(labels: Sequence[Channel]) -> list[str]:
    """A name for each row's errors. Two indices of one column share them only at the same ages."""
    sources = []
    for label in labels:
        ages = label.ages if label.source and label.age is None else label.age
        sources.append(f"{label.source or label.label} {ages}")
    return sources


def _number(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


@dataclasses.dataclass(eq=False)
class FittedScenario:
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
        assessment = self.assessment
        wanted = self.table.resampled
        if not wanted or not has_removals(assessment.model):
            return None
        window = future_window(assessment)
        fished = np.flatnonzero(assessment.directed_catch > 0)
        selectivity = window.selectivity * np.isin(np.arange(assessment.model.n_years), fished)
        return Resampling(
            window.biology if "biology" in wanted else None,
            selectivity if "selectivity" in wanted and selectivity.any() else None,
            yearly_tables(self.fits.assessment.model, assessment.model),
        )

    @property
    def stock_name(self) -> str:
        """Blank if its fit failed."""
        return next(iter(self.found.stock)) if self.fits.base.converged else ""

    @property
    def measures(self) -> tuple[str, str]:
        """What its stock and its F are."""
        (stock,) = self.found.stock
        (f,) = self.found.f
        quantities = self.assessment.quantities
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

    def targets(self, draws: Numbers) -> TargetPoints:
        every = TargetPoints(*self.basis.targets(self.found.points)[:3])
        return jax.tree.map(lambda values: np.asarray(values)[draws], every)

    def b_lim(self, draws: Numbers) -> Float[np.ndarray, " replicate"]:
        given = self.assessment.scenario.settings.reference_points.b_lim
        relative = self.table.b_lim_over_b_msy * np.asarray(self.targets(draws).stock)
        return np.full(len(draws), given) if given else relative

    def replicates(self, numbers: Numbers, draws: Numbers, observed: bool) -> Replicate:
        """Only a procedure that is `observed` needs errors for its data."""
        seed = self.assessment.scenario.settings.seed
        n_steps = self.table.n_steps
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
        return Replicate(
            theta=self.joint.theta[draws],
            states=padded_states(self.joint.states[draws], self.assessment),
            target=self.targets(draws),
            seed=seeds.astype(np.uint32),
            observation=errors,
            implementation=deviates(seed, "implementation", numbers, n_steps),
            estimation=deviates(seed, "estimation", numbers, n_steps),
            awaited=awaited,
            resampling=lots,
        )

    def world(self, changes: Robustness) -> World:
        assessment = self.assessment
        table = self.table
        base = self.fits.base
        recruits = base.series("recruitment") if "recruitment" in assessment.quantities else None
        process_error = (assessment.scenario.settings.projection or Projection()).process_error
        future = future_of(
            assessment, table.n_steps, not self.basis.reason, recruits, process_error
        )
        problem = assessment.problem(len(base.member.estimated))
        model = problem.model.reopen(
            assessment.n_caught, len(assessment.years) - assessment.n_caught, False
        )

        year = np.arange(table.n_steps + 1) + 1 - table.management_lag
        first, last = changes.recruitment_years or (1, table.years)
        monitored = Monitored(assessment, table)
        offsets = np.zeros((table.n_steps, len(monitored.labels)))
        for name in changes.creeping or monitored.indices:
            creep = np.maximum(year[:-1], 0) * np.log1p(changes.catchability_creep)
            offsets[:, monitored.with_catchability(name)] += creep[:, None]
        offsets[:, monitored.of_catch] -= np.log1p(changes.unreported_catch)
        return World(
            problem=dataclasses.replace(problem, model=model),
            future=dataclasses.replace(future, reporting=None, f_walks=False),
            first=np.array(assessment.n_caught, np.int32),
            implementation_bias=np.array(table.implementation_bias, float),
            implementation_sd=np.array(table.implementation_sd, float),
            unreported=np.array(changes.unreported_catch, float),
            highest_f=np.array(table.highest_f or np.inf, float),
            recruitment=np.where((year >= first) & (year <= last), changes.recruitment, 1.0),
            offsets=offsets,
            resampling=self.resampling,
            samples=age_samples(assessment),
        )
