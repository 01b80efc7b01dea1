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
from .operating_models import FittedScenario, Numbers, assigned
from .procedures import decisions, management, management_lag

Paths = dict[str, np.ndarray]
"""By name. Each has a row for each replicate, and most have a column for each step."""

_REFITTED = 32  # replicates in a block, with a model to refit
_PLAIN = 256  # and without one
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
        blocks = self._made()
        shared = (self.world, self.management)
        drawn = jax.tree.map(lambda *leaves: np.concatenate(leaves), *blocks)

        def memory(width: int) -> int:
            lanes = programs.take(drawn, np.zeros(width, int))
            return programs.memory(closed_loop, device, *shared, lanes)

        width = _PLAIN
        if self.is_refitted:
            width = hardware.width(len(drawn.theta) * len(hardware.workers), memory)
        paths = paths_of(programs.in_blocks(closed_loop, device, shared, drawn, width))
        stops = np.cumsum([len(block.theta) for block in blocks])[:-1]
        by_block = {name: np.split(values, stops) for name, values in paths.items()}
        return [{name: parts[i] for name, parts in by_block.items()} for i in range(len(blocks))]

    def _made(self) -> list[Replicate]:
        return [block if isinstance(block, Replicate) else block() for block in self.blocks]


def paths_of(outcome: Outcome) -> Paths:
    parts = outcome.harvest._asdict() | outcome.decision._asdict() | {"tac": outcome.tac}
    return {name: np.asarray(values, float) for name, values in parts.items()}


@dataclass(eq=False)
class Simulator:
    engine: Engine
    table: Evaluation
    stocks: Mapping[str, FittedScenario]

    def refitted(self, procedure: Procedure) -> FittedScenario | None:
        estimator = procedure.estimator
        if estimator.kind != "full":
            return None
        return self.stocks[estimator.scenario or next(iter(self.stocks))]

    def shares(self, truths: Truths) -> dict[str, tuple[Numbers, Numbers]]:
        """The replicates of each scenario that has any, and their draws."""
        shares = {}
        for name, numbers in assigned(truths.weights, truths.first + self.table.replicates).items():
            used = numbers >= truths.first
            if used.any():
                shares[name] = (numbers[used], self.stocks[name].draws(len(numbers))[used])
        return shares

    def run(self, procedures: Sequence[Procedure], truths: Truths) -> list[Paths]:
        """Each one's paths. A decision is in the row of the first year whose TAC it set."""
        shares = self.shares(truths)
        keys_of_task: dict[AbstractTask, list[str]] = {}
        keys_of_procedure: list[list[str]] = [[] for _ in procedures]
        n_refits: dict[str, int] = {}
        for procedure, keys in zip(procedures, keys_of_procedure, strict=True):
            for name, (numbers, draws) in shares.items():
                for task, blocks in self._tasks(
                    procedure, self.stocks[name], truths, numbers, draws
                ):
                    keys_of_task[task] = [key for key, _ in blocks]
                    keys.extend(keys_of_task[task])
                    n_refits.update(blocks)
        records = self.engine.run(keys_of_task, n_refits)
        order = np.argsort(np.concatenate([numbers for numbers, _ in shares.values()]))
        every = []
        for procedure, keys in zip(procedures, keys_of_procedure, strict=True):
            paths = _joined([records[key] for key in keys])
            for name in paths.keys() - {*Harvest._fields, "tac"}:
                paths[name] = np.roll(paths[name], management_lag(procedure, self.table), 1)
            paths |= self._standards(shares, procedure)
            every.append({name: values[order] for name, values in paths.items()})
        return every

    def _standards(self, shares: dict[str, tuple[Numbers, Numbers]], procedure: Procedure) -> Paths:
        """What each replicate is measured against."""
        refitted = self.refitted(procedure)
        parts = []
        for name, (_, draws) in shares.items():
            stock = self.stocks[name]
            f_msy, b_msy, msy = stock.targets(draws)
            alike = not refitted or refitted.stock_name == stock.stock_name
            reader = Monitored((refitted or stock).assessment, self.table, procedure)
            lag = reader.stock_lag + management_lag(procedure, self.table)
            parts.append(
                {
                    "f_msy": f_msy,
                    "b_msy": b_msy,
                    "msy": msy,
                    "b_lim": stock.b_lim(draws),
                    "alike": np.full(len(draws), alike),
                    "lag": np.full(len(draws), lag),
                    "scenario": np.full(len(draws), name, object),
                }
            )
        return _joined(parts)

    def _tasks(
        self,
        procedure: Procedure,
        stock: FittedScenario,
        truths: Truths,
        numbers: Numbers,
        draws: Numbers,
    ) -> Iterator[tuple[Task, list[tuple[str, int]]]]:
        """Each with the key of each of its blocks, and the number of refits in it."""
        refitted = self.refitted(procedure)
        world = stock.world(truths.changes)
        managed = management(procedure, stock, refitted)
        shared = (world, managed, stock.assessment.scenario.settings.seed)
        common = _digest(shared) + (fingerprint(users_nodes(shared)).digest or uuid.uuid4().hex)
        observed = managed.monitoring is not None
        assessments = [stock.assessment, refitted.assessment] if refitted else [stock.assessment]
        n_refits = int(decisions(procedure, self.table).sum()) if refitted else 0
        size = _REFITTED if refitted else _PLAIN
        blocks = [slice(first, first + size) for first in range(0, len(numbers), size)]
        together = _BLOCKS_FOR_A_CARD if self.engine.uses_cards else 1
        for first in range(0, len(blocks), together):
            task = Task(world, managed, assessments, [], bool(refitted))
            keys = []
            for block in blocks[first : first + together]:
                task.blocks.append(
                    partial(stock.replicates, numbers[block], draws[block], observed)
                )
                drawn = programs.take(stock.joint, draws[block])
                key = _digest((common, numbers[block], drawn, stock.targets(draws[block])))
                keys.append((key, n_refits * len(numbers[block])))
            yield task, keys


def _joined(parts: Sequence[Paths]) -> Paths:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _digest(tree: object) -> str:
    leaves, structure = jax.tree.flatten(tree)
    total = hashlib.sha256(repr(structure).encode())
    for leaf in map(np.asarray, leaves):
        total.update(repr(leaf.shape).encode() + leaf.tobytes())
    return total.hexdigest()
