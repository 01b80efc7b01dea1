"""The engine as a study sees it: members in, fits out, and none made twice."""

import hashlib
import sys
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import jax
import numpy as np

from ...kernels import sources
from ...kernels.laplace.status import Status
from ...scenarios.assessment import Assessment
from ...scenarios.preparation.prepare import Prepared
from ...scenarios.study.families import family, is_built_in
from ..hardware import programs
from ..hardware.user_code import fingerprint, users_nodes
from .fit import Fit
from .local_fitter import Deliver, LocalFitter
from .members import Member
from .records import Record, from_record, to_record
from .store import Store
from .tasks import AbstractTask, Done

_SOURCE_CHANGED = (
    "Shoal's source files changed after this process started, so its later fits are not kept for "
    "resuming. Start it again to use the new code."
)
_NO_FINGERPRINT = (
    "The plug-in holds an object that cannot be pickled, such as an open file, so Shoal cannot "
    "tell whether it has been edited. Its programs and fits are made anew in each run."
)


class Workers(Protocol):
    def fit(self, members: Sequence[Member], deliver: Deliver) -> None: ...

    def run(self, tasks: Sequence[AbstractTask], done: Done) -> None: ...

    @property
    def uses_cards(self) -> bool: ...


class Engine:
    """`workers` make the fits. `local` does the rest, and is the same unless there is a cluster."""

    def __init__(
        self,
        prepared: Prepared,
        local: LocalFitter,
        workers: Workers | None = None,
        store: Store | None = None,
        finished: Callable[[Any], None] = lambda _: None,
    ) -> None:
        self.prepared = prepared
        self.local = local
        self.finished = finished
        self._workers = workers or local
        self._store = store
        self._settings: dict[Assessment, str] = {}
        self.n_reused = self.n_fitted = 0
        programs.forget_edited(assessment.model for assessment in prepared.assessments)
        self._source = sources.digest() if store else None
        self._n_modules = len(sys.modules)

    def fit(self, members: Sequence[Member]) -> list[Fit]:
        """Keeps the order."""
        store = self._sound_store()
        fits = {}
        keys = {member: self._key(member) for member in members} if store else {}
        for member, key in keys.items():
            record = store.find(key) if store else None
            if record:
                fits[member] = from_record(member, record)
                self.finished(fits[member])
        missing = [member for member in members if member not in fits]
        self.n_reused += len(fits)
        self.n_fitted += len(missing)

        def deliver(fit: Fit) -> None:
            fits[fit.member] = fit
            if store and fit.status != Status.WORKER_LOST and self._sound_store():
                store.add(keys[fit.member], to_record(fit))
            self.finished(fit)

        try:
            self._workers.fit(missing, deliver)
        finally:
            if store:
                store.flush()
        return [fits[member] for member in members]

    @property
    def uses_cards(self) -> bool:
        return self._workers.uses_cards

    def run(
        self, tasks: Mapping[AbstractTask, Sequence[str]], n_fits: Mapping[str, int]
    ) -> dict[str, Record]:
        """The tasks' records by their keys. A key stands for all that its record depends on."""
        store = self._sound_store()
        records = {}
        missing = []
        source = self._source

        def take(task: AbstractTask, of_task: Sequence[Any]) -> None:
            for key, record in zip(tasks[task], of_task, strict=True):
                records[key] = record
                for _ in range(n_fits[key]):
                    self.finished(record)

        def done(task: AbstractTask, of_task: list[Record]) -> None:
            for key, record in zip(tasks[task], of_task, strict=True):
                if store and self._sound_store():
                    store.add(f"{source} {key}", record)
            take(task, of_task)

        for task, keys in tasks.items():
            count = sum(n_fits[key] for key in keys)
            stored = [store.find(f"{source} {key}") for key in keys] if store else []
            if store and all(stored):
                take(task, stored)
                self.n_reused += count
            else:
                missing.append(task)
                self.n_fitted += count
        try:
            self._workers.run(missing, done)
        finally:
            if store:
                store.flush()
        return records

    def _sound_store(self) -> Store | None:
        """None once a module may have been imported from files newer than those of the keys."""
        n_modules = len(sys.modules)
        if self._source and self._n_modules != n_modules:
            self._source = sources.digest()
            self._n_modules = n_modules
        if self._store and not self._source:
            self._notify(_SOURCE_CHANGED)
            return None
        return self._store

    def _plugin(self, assessment: Assessment) -> str:
        """A plug-in's code, and the arrays that it built, which may come from files of its own."""
        name = assessment.scenario.settings.model
        nodes = users_nodes(assessment.model)
        if not nodes and is_built_in(name):
            return ""
        built = jax.tree.leaves(assessment.model), assessment.states, repr(assessment.entries)
        digest = fingerprint(family(name).build, nodes, built).digest
        if digest is None:
            self._notify(_NO_FINGERPRINT)
        return digest or uuid.uuid4().hex

    def _notify(self, notice: str) -> None:
        if self._store and notice not in self._store.notices:
            self._store.notices.append(notice)

    def _key(self, member: Member) -> str:
        """All that the fit depends on, but not its padding or the number of other members."""
        assessment = member.assessment
        reporting = self.local.reporting
        n = len(assessment.free)
        n_years = len(assessment.years)
        if assessment not in self._settings:
            unused = {"runs", "reference_points", "projection"}
            self._settings[assessment] = repr(
                (
                    self._source,
                    self._plugin(assessment),
                    assessment.scenario.settings.model_dump(exclude=unused),
                    [
                        self.prepared.library.hashes[path]
                        for path in self.prepared.files[member.name]
                    ],
                    {k: v for k, v in assessment.entries.items() if isinstance(v, float)},
                    reporting if member.sampled else reporting.interval,
                )
            )
        names = (
            self._settings[assessment],
            member.name,
            member.run,
            member.replicate,
            member.label,
            member.finds_errors,
        )
        arrays = [member.values[:, :n_years], member.estimated[:n], assessment.catch]
        if member.start:
            arrays.append(member.start.theta[:n])
        numbers = np.nan_to_num(np.concatenate([a.ravel() for a in arrays]).round(9), nan=np.inf)
        return hashlib.sha256(repr(names).encode() + (numbers + 0.0).tobytes()).hexdigest()
