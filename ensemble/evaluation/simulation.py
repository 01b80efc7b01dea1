"""Procedures run on sets of truths, in blocks of replicates that are kept for resuming."""

import hashlib
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ...kernels.evaluation.loop import Management, Outcome, closed_loop
from ...kernels.evaluation.truth import Harvest, Replicate, World
from ...scenarios.assessment import Assessment
from ...scenarios.preparation.monitored import Monitored
from ...scenarios.schema.evaluation import Evaluation, Procedure, Robustness
from ..engine.engine import Engine
from ..engine.records import Record
from ..engine.tasks import AbstractTask
from ..hardware import programs
from ..hardware.devices import Hardware
from ..hardware.user_code import fingerprint, users_nodes
from .operating_models import Numbers, Stock, assigned
from .procedures import decisions, management, management_lag

Paths = dict[str, np.ndarray]
"""By name. Each has a row for each replicate, and most have a column for each step."""

_REFITTED, _PLAIN = 32, 256  # replicates in a block, with and without a model to refit
_BLOCKS_FOR_A_CARD = 64


class Truths(NamedTuple):
    """The reference set or a robustness set. Its replicates are numbered on from `first`."""

    weights: Mapping[str, float]
    changes: Robustness
    first: int = 0


@dataclass(eq=False)
class Task(AbstractTask):
    """Some blocks of one scenario's replicates. Their arrays are made only when they are needed."""

    world: World
    management: Management
    assessments: list[Assessment]
    blocks: list[Callable[[], Replicate] | Replicate]
    is_refitted: bool

    @property
    def code(self) -> list[Any]:
        """The user's own."""
        function = getattr(self.management.rule, "function", None)
        return [function.function] if function else []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"blocks": self._made()}

    def run(self, hardware: Hardware, device: Any) -> list[Record]:
        blocks, shared = self._made(), (self.world, self.management)
        drawn = jax.tree.map(lambda *leaves: np.concatenate(leaves), *blocks)

        def memory(width: int) -> int:
            lanes = programs.take(drawn, np.zeros(width, int))
            return programs.memory(closed_loop, device, *shared, lanes)

        width = _PLAIN
        if self.is_refitted:
            width = hardware.width(len(drawn.theta) * len(hardware.workers), memory)
        found = paths_of(programs.in_blocks(closed_loop, device, shared, drawn, width))
        stops = np.cumsum([len(block.theta) for block in blocks])[:-1]
        parts = {name: np.split(values, stops) for name, values in found.items()}
        return [{name: own[i] for name, own in parts.items()} for i in range(len(blocks))]

    def _made(self) -> list[Replicate]:
        return [block if isinstance(block, Replicate) else block() for block in self.blocks]


def paths_of(outcome: Outcome) -> Paths:
    parts = outcome.harvest._asdict() | outcome.decision._asdict() | {"tac": outcome.tac}
    return {name: np.asarray(values, float) for name, values in parts.items()}


@dataclass(eq=False)
class Simulator:
    engine: Engine
    table: Evaluation
    stocks: Mapping[str, Stock]

    def refitted(self, procedure: Procedure) -> Stock | None:
        own = procedure.estimator
        return self.stocks[own.scenario or next(iter(self.stocks))] if own.kind == "full" else None

    def shares(self, truths: Truths) -> dict[str, tuple[Numbers, Numbers]]:
        """The replicates of each scenario that has any, and their draws."""
        every = assigned(truths.weights, truths.first + self.table.replicates)
        return {
            name: (numbers[own], self.stocks[name].draws(len(numbers))[own])
            for name, numbers in every.items()
            if (own := numbers >= truths.first).any()
        }

    def run(self, procedures: Sequence[Procedure], truths: Truths) -> list[Paths]:
        """Each one's paths. A decision is in the row of the first year whose TAC it set."""
        shares, planned = self.shares(truths), []
        for i, procedure in enumerate(procedures):
            for name, (numbers, draws) in shares.items():
                own = self._tasks(procedure, self.stocks[name], truths, numbers, draws)
                planned += [(i, *one) for one in own]
        counts = {key: n for _, _, blocks in planned for key, n in blocks}
        records = self.engine.run(
            {task: [key for key, _ in blocks] for _, task, blocks in planned}, counts
        )
        order = np.argsort(np.concatenate([numbers for numbers, _ in shares.values()]))
        found = []
        for i, procedure in enumerate(procedures):
            own = [records[key] for j, _, blocks in planned if j == i for key, _ in blocks]
            paths = {name: np.concatenate([one[name] for one in own]) for name in own[0]}
            for name in paths.keys() - {*Harvest._fields, "tac"}:
                paths[name] = np.roll(paths[name], management_lag(procedure, self.table), 1)
            paths |= self._standards(shares, procedure)
            found.append({name: values[order] for name, values in paths.items()})
        return found

    def _standards(self, shares: dict[str, tuple[Numbers, Numbers]], procedure: Procedure) -> Paths:
        """What each replicate is measured against."""
        parts, refitted = [], self.refitted(procedure)
        for name, (_, draws) in shares.items():
            stock, count = self.stocks[name], len(draws)
            f, b, catch = stock.targets(draws)
            alike = not refitted or refitted.stock_name == stock.stock_name
            own = {"f_msy": f, "b_msy": b, "msy": catch, "b_lim": stock.b_lim(draws)}
            reader = Monitored((refitted or stock).assessment, self.table, procedure)
            lag = reader.stock_lag + management_lag(procedure, self.table)
            own |= {"alike": np.full(count, alike), "lag": np.full(count, lag)}
            parts.append(own | {"scenario": np.full(count, name, object)})
        return {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}

    def _tasks(
        self, procedure: Procedure, stock: Stock, truths: Truths, numbers: Numbers, draws: Numbers
    ) -> Iterator[tuple[Task, list[tuple[str, int]]]]:
        """Each with the key of each of its blocks, and the number of refits in it."""
        refitted = self.refitted(procedure)
        world, own = stock.world(truths.changes), management(procedure, stock, refitted)
        shared = (world, own, stock.assessment.scenario.settings.seed)
        common = _digest(shared) + (fingerprint(users_nodes(shared)).digest or uuid.uuid4().hex)
        size, observed = _REFITTED if refitted else _PLAIN, own.monitoring is not None
        parts = [slice(first, first + size) for first in range(0, len(numbers), size)]
        each = int(decisions(procedure, self.table).sum()) * bool(refitted)
        together = _BLOCKS_FOR_A_CARD if self.engine.uses_cards else 1
        for first in range(0, len(parts), together):
            blocks = [(numbers[part], draws[part]) for part in parts[first : first + together]]
            makers: Any = [partial(stock.replicates, *block, observed) for block in blocks]
            assessments = [one.assessment for one in (stock, refitted) if one]
            keys = [
                (
                    _digest((common, n, programs.take(stock.joint, d), stock.targets(d))),
                    each * len(n),
                )
                for n, d in blocks
            ]
            yield Task(world, own, assessments, makers, bool(refitted)), keys


def _digest(tree: Any) -> str:
    leaves, structure = jax.tree.flatten(tree)
    total = hashlib.sha256(repr(structure).encode())
    for leaf in map(np.asarray, leaves):
        total.update(repr(leaf.shape).encode() + leaf.tobytes())
    return total.hexdigest()
