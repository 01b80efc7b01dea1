"""One step of the sequence: the long runs of a stock, or of a mixture of stocks, on a grid of F."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .....kernels.advice.ages import HIGHEST_F
from .....kernels.advice.eqsim_curves import Curves
from .....kernels.advice.eqsim_run import (
    Chance,
    LongRunManagement,
    Outcomes,
    PastBiology,
    PastFishing,
    Replicates,
    RunLayout,
    long_run,
)
from .....scenarios.schema.eqsim import EqSim
from ....hardware import programs
from ....hardware.devices import Device

BLOCK = 128  # replicates in one call: with all F, their numbers at age stay in a core's cache
NO_ERROR, ADVICE_ERROR, ADVICE_RULE = STEPS = ("no_error", "advice_error", "advice_rule")
LEVELS = {"": 0.5, "_q05": 0.05, "_q95": 0.95}  # by the ending of their columns

ByF = Float[np.ndarray, " f"]


@dataclass(frozen=True)
class EqSimStock:
    """Each array has a row for each replicate, or one for all."""

    table: EqSim
    layout: RunLayout
    curves: Curves
    f_lim_curves: Curves
    first_recruits: Float[np.ndarray, " replicate"]
    biology: PastBiology
    fishing: PastFishing
    b_lim: float | None
    b_trigger: float | None
    seed: int

    @property
    def f_limit(self) -> float:
        """The highest F that is ever tried."""
        return HIGHEST_F / float(self.fishing.selectivity[0].mean(0).max())

    def replicates(self, step: str, count: int) -> Replicates:
        """The first `count`. Every step has the same random numbers."""
        table = self.table
        shape = (count, self.table.years)
        streams = np.random.default_rng(self.seed).spawn(5)
        past = (self.biology.natural_mortality.shape[1], self.fishing.selectivity.shape[1])
        chance: list[Any] = [stream.standard_normal(shape) for stream in streams[:3]]
        chance += [
            s.integers(n, size=shape, dtype="i4") for s, n in zip(streams[3:], past, strict=True)
        ]
        errs = step != NO_ERROR
        f_cv = table.f_cv if errs else 0.0
        b_trigger = (self.b_trigger or 0.0) if step == ADVICE_RULE else 0.0
        management = np.array([f_cv, table.f_phi, table.ssb_cv, b_trigger])[:, None]
        parts = (self.curves if errs else self.f_lim_curves, self.first_recruits, self.biology)
        curves, first_recruits, biology, fishing, managed = jax.tree.map(
            lambda x: np.broadcast_to(x[:count], (count, *x.shape[1:])),
            (*parts, self.fishing, LongRunManagement(*management)),
        )
        return Replicates(curves, first_recruits, biology, fishing, managed, Chance(*chance))


class Run(NamedTuple):
    """Summaries of the kept years of all replicates, under their names in `eqsim_runs.csv`."""

    f: ByF
    columns: dict[str, ByF]
    drift: ByF | None = None  # of log SSB over those years; zero where chance explains it


def simulate(mixture: Sequence[tuple[EqSimStock, int]], step: str, f: ByF, device: Device) -> Run:
    """Each stock gives its number of replicates, and is judged against its own Blim."""
    groups: dict[Hashable, list[tuple[EqSimStock, Replicates]]] = {}
    for stock, count in (part for part in mixture if part[1]):
        replicates = stock.replicates(step, count)
        alike = (stock.layout, programs.structure(programs.take(replicates, 0)))
        groups.setdefault(alike, []).append((stock, replicates))
    kept = mixture[0][0].table.kept_years
    total = sum(count for _, count in mixture)
    outcomes = np.empty((len(Outcomes._fields), len(f), kept, total), np.float32)
    b_lim = []
    done = 0
    for group in groups.values():
        layout = dataclasses.replace(group[0][0].layout, kept_years=kept)
        joined = jax.tree.map(
            lambda *x: np.concatenate(x), *(replicates for _, replicates in group)
        )
        b_lim += [
            stock.b_lim or np.nan for stock, replicates in group for _ in replicates.first_recruits
        ]
        count = len(joined.first_recruits)
        for first in range(0, count, BLOCK):
            block = programs.take(joined, np.minimum(np.arange(first, first + BLOCK), count - 1))
            size = min(BLOCK, count - first)
            of_block = programs.call(long_run, device, layout, f, block)
            for into, values in zip(outcomes, of_block, strict=True):
                into[..., done : done + size] = values[..., :size].transpose(1, 0, 2)
            done += size
    columns = {}
    if np.isfinite(b_lim).all():
        columns["p_below_b_lim"] = (outcomes[0] < np.array(b_lim, np.float32)).mean((1, 2))
    drift = _drift(outcomes[0])
    pooled = outcomes.reshape(*outcomes.shape[:2], -1)
    for name in ("landings", "catch"):
        columns[f"{name}_mean"] = pooled[Outcomes._fields.index(name)].mean(1).astype(float)
    pooled.sort()  # NumPy sorts several times faster than it selects quantiles
    for name, values in zip(Outcomes._fields, pooled, strict=True):
        for ending, level in LEVELS.items():
            columns[name + ending] = values[:, round(level * (kept * total - 1))].astype(float)
    return Run(f, columns, drift)


def _drift(ssb: Float[np.ndarray, "f year replicate"]) -> ByF:
    first, last = np.log(np.maximum(ssb[:, [0, -1]], 1e-30), dtype=float).transpose(1, 0, 2)
    mean = (last - first).mean(1)
    se = (last - first).std(1) / np.sqrt(ssb.shape[2])
    return np.where(abs(mean) > 4 * se, mean, 0.0)
