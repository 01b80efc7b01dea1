"""The arrays of the members that are being fitted together, from one round to the next."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from ....kernels.laplace.optimiser import Lane, Round, Stage
from ....kernels.laplace.solvers import solver_for
from ....kernels.problem import Problem
from ...hardware import programs
from ...hardware.devices import Device

Entry = tuple[Problem, Lane]
T = TypeVar("T")


class Batch:
    """In host memory, which a CPU reads as it is. Lanes that were given no entry are finished."""

    def __init__(self, entries: Sequence[Entry], width: int, device: Device) -> None:
        self.width = width
        self._device = device
        problems, self._lanes = programs.stack(entries, width)
        # As leaves, since a model is slow to take apart in every round.
        self._problems, self._outline = jax.tree.flatten(problems)
        np.asarray(self._lanes.stage)[len(entries) :] = Stage.FINISHED
        self._advance: Callable[..., Round] | None = None

    def advance(
        self, until: int
    ) -> tuple[Bool[np.ndarray, " lane"], Bool[np.ndarray, " lane"], int]:
        """Which lanes are running and which are plausible, once at most `until` run; the ticks."""
        arguments = (self._lanes, np.int32(until))
        if not self._advance:
            problems = self._outline.unflatten(self._problems)
            search = solver_for(problems.model).advance(self._device.platform)
            self._advance = programs.compiled(search, self._device, problems, *arguments)
        self._lanes, plausible, ticks = self._advance(self._problems, *arguments)
        return np.asarray(self._lanes.stage) < Stage.FINISHED, np.asarray(plausible), int(ticks)

    def put(self, entries: Mapping[int, Entry]) -> None:
        for i, entry in entries.items():
            programs.put((self._problems, self._lanes), i, entry)

    def take(self, places: Sequence[int]) -> list[Lane]:
        return [programs.take(self._lanes, i) for i in places]

    def saved(self, places: Sequence[int]) -> list[Lane]:
        """As `take`, but needs no more of the device's memory."""
        lanes = jax.tree.map(np.asarray, self._lanes)
        return [programs.take(lanes, i) for i in places]


class DeviceBatch(Batch):
    """In the device's memory. Only the members that begin or end in a round travel."""

    def __init__(self, entries: Sequence[Entry], width: int, device: Device) -> None:
        super().__init__(entries, width, device)
        with jax.enable_x64(True):
            self._problems, self._lanes = jax.device_put((self._problems, self._lanes), device)

    def put(self, entries: Mapping[int, Entry]) -> None:
        for places in self._parcels(list(entries)):
            rows = programs.stack([entries[i] for i in places], len(places))
            arguments = ((self._problems, self._lanes), places, (jax.tree.leaves(rows[0]), rows[1]))
            program = programs.compiled(_with_rows, self._device, *arguments)
            self._problems, self._lanes = program(*arguments)

    def take(self, places: Sequence[int]) -> list[Lane]:
        parcels = [
            programs.call(_rows, self._device, self._lanes, p) for p in self._parcels(places)
        ]
        size = self._parcel
        return [programs.take(parcels[i // size], i % size) for i in range(len(places))]

    @property
    def _parcel(self) -> int:
        return max(self.width // 8, 1)

    def _parcels(self, places: Sequence[int]) -> Int[np.ndarray, "parcel place"]:
        """All of one size, so that one program moves them. The last place fills the last."""
        filled = [*places, *list(places[-1:]) * (-len(places) % self._parcel)]
        return np.array(filled, np.int32).reshape(-1, self._parcel)


def _rows(lanes: Lane, places: Int[Array, " place"]) -> Lane:
    return jax.tree.map(lambda leaf: leaf[places], lanes)


def _with_rows(batch: T, places: Int[Array, " place"], rows: T) -> T:
    return jax.tree.map(lambda leaf, new: leaf.at[places].set(new), batch, rows)
